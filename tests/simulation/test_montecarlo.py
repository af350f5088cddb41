import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import eti_panel as eti
from eti_panel.simulation.presets import preset
from tests.support import command

SMALL = {"tax": "DK", "persons": 1500, "years": 6, "replications": 6, "estimators": ["synthetic", "lag1"], "seed": 4}


def study_with(tmp_path, analyses):
    head = '[register]\nfiles = "unread.csv"\nid = "pid"\nincome = "income"\n[[tax]]\nschedule = "unread.csv"\n'
    (tmp_path / "study.toml").write_text(head + analyses)
    return tmp_path / "study.toml"


def test_the_command_on_two_processes_gives_the_draws_of_one_thread(tmp_path):
    flags = "--tax DK --persons 1500 --years 6 --replications 6 --estimator synthetic --estimator lag1 --seed 4"
    done = command("montecarlo", *flags.split(), "--process", "ma1", "--threads", 2, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Replications" in done.stderr
    result, release = eti.montecarlo(**SMALL, process="ma1", threads=1), tmp_path / "release"
    assert_frame_equal(pl.read_csv(release / "draws.csv").drop("group"), result.draws.drop("group"), check_exact=True)
    assert result.draws["elasticity"].n_unique() == 12
    assert done.stdout.strip() == str(result)
    assert json.loads((release / "montecarlo.json").read_text())["table"] == result.table.to_dicts()
    assert (release / "histograms.png").read_bytes().startswith(b"\x89PNG")
    assert [axes.get_title("left") for axes in result.plot().axes] == ["synthetic", "lag1"]


def test_a_replication_is_the_estimate_that_a_user_gets_from_the_same_people():
    result = eti.montecarlo(**SMALL | {"years": 12, "replications": 2}, threads=1)
    economy = preset("DK")
    rows, _ = economy.draw(1500, np.random.default_rng([4, 1]))
    panel = eti.build_panel(eti.read_register(rows, id="pid", income="income"), economy.layers[0].table, span=1, lags=1)
    own = eti.iv(panel, instrument="lag1", income_control="log", instrument_income_control=True, absorb=[])
    draw = result.draws.filter(name="lag1", replication=2).row(0, named=True)
    assert (draw["elasticity"], draw["se"], draw["ci_low"]) == pytest.approx((own.elasticity, own.se, own.ci[0]))


def test_the_base_year_instrument_misses_as_in_the_paper():
    # Table 1 of Aronsson, Jenderny and Lanot, DK: medians of 0.11 and 0.19, with a spread of 0.03.
    result = eti.montecarlo(tax="DK", estimators="synthetic", elasticity=[0.3, 0.6], replications=10, threads=1)
    assert result.table["true_elasticity"].to_list() == [0.3, 0.6]
    assert result.table["median"].to_list() == pytest.approx([0.11, 0.19], abs=0.08)
    assert result.table["coverage"].to_list() == [0, 0]


def test_a_failing_estimator_is_counted_and_the_others_go_on(tmp_path):
    study = study_with(
        tmp_path,
        """
        [columns]
        odd = "pid % 2"
        [panel]
        span = 1
        [[iv]]
        name = "nobody"
        where = "pid < 0"
        [[iv]]
        name = "halves"
        by = "odd"
        income_control = "log"
        [[bunching]]
        name = "binned"
        counts = "unread.csv"
        kink = 100
        """,
    )
    result = eti.montecarlo(tax="DK", study=study, persons=500, replications=3, threads=1)
    assert result.table.select("name", "group", "failures", "verdict").rows() == [
        ("nobody", "", 3, "fails"),
        ("halves", "odd = 0", 0, "too few draws"),
        ("halves", "odd = 1", 0, "too few draws"),
    ]
    assert "binned cannot be simulated" in result.warnings[0]
    assert "pid < 0" in result.warnings[1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"estimators": "nave"}, "Did you mean 'naive'"),
        ({"replications": 1}, "replications"),
        ({"like": "study.toml", "tax": "DK"}, "Give no other"),
        ({"like": "study.toml", "phi": 0.5}, "takes `phi` from the register"),
        ({"tax": pl.DataFrame({"year": [2000], "lower": 0, "rate": 0.1})}, "no analysis"),
    ],
)
def test_bad_arguments_are_refused(keys, message):
    with pytest.raises(eti.StudyError, match=message):
        eti.montecarlo(**keys)


def test_the_release_of_a_run_is_never_replaced(tmp_path):
    (tmp_path / "release").mkdir()
    (tmp_path / "release/results.json").write_text("{}")
    with pytest.raises(eti.StudyError, match="was not made by this command"):
        eti.montecarlo(**SMALL, out=tmp_path)


def test_a_reform_is_an_estimator_and_summary_statistics_are_not(tmp_path):
    analyses = '[[reform]]\nname = "cut"\nyear = 2016\n[[describe]]\nname = "table1"\ncolumns = "income"\n'
    result = eti.montecarlo(study=study_with(tmp_path, analyses), tax="sample", persons=2000, replications=2, threads=1)
    assert result.draws["name"].to_list() == ["cut", "cut"]
    assert result.draws["elasticity"].null_count() == 0
