import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import eti_panel as eti
from eti_panel.engine.partitions import Store
from eti_panel.engine.workers import Workers
from eti_panel.methods.iv.placebo_incomes import observed_blur
from eti_panel.options.simulation import MonteCarloOptions
from eti_panel.registers.register import Register
from eti_panel.simulation.design_check import design_check
from eti_panel.simulation.lookalike import Lookalike
from eti_panel.simulation.presets import preset
from eti_panel.study.options import Study
from tests.support import SAMPLE

HEAD = """
[register]
files = "rows.parquet"
id = "pid"
income = "income"
[[tax]]
schedule = "schedule.csv"
[panel]
span = 1
"""
IV = '[[iv]]\nname = "plain"\nincome_control = "log"\n'


def study_of(**keys):
    return Study.parse({"register": {"files": "unread.csv", "id": "pid", "income": "income"}, **keys})


def write_study(folder, text, persons=1200, change=lambda rows: rows):
    economy = preset("DK")
    change(economy.draw(persons, np.random.default_rng(0), 7_700_001)[0]).write_parquet(folder / "rows.parquet")
    economy.layers[0].table.write_csv(folder / "schedule.csv")
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def test_on_the_sample_data_it_exposes_a_biased_specification_and_clears_a_sound_one():
    keys = {"estimators": ["naive", "weber"], "elasticity": 0.4, "persons": 5000, "replications": 50}
    result = eti.montecarlo(like=SAMPLE / "study.toml", threads=1, **keys)
    assert result.table.select("name", "verdict", "real_data").rows() == [
        ("naive", "biased", "placebos"),
        ("weber", "sound", "no objection"),
    ]
    assert str(result).index("What these verdicts cannot see") < str(result).index("Assumptions")
    assert result.table["bias"][0] < -0.2
    assert "On the whole register each spread is about 0.32 times" in result.warnings[0]
    assert result.model["process"].item() == "ma1"


@pytest.mark.parametrize(
    "change",
    [
        {"process": "ar1", "persistence": 0.7, "phi": 0.75, "growth": 0.02, "entry": 0.4, "exit": 0.4},
        {"process": "ma1", "persistence": 0.3, "non_responders": 0.5, "noise": 0.1},
    ],
)
def test_the_fit_finds_the_process_behind_taxed_incomes(change):
    economy = preset("DKi").behaving(**change)
    truth, register = economy.behavior, economy.register(20_000, 1)
    given = {"elasticity": 0.6, "non_responders": truth.non_responders, "noise": truth.noise}
    world = Lookalike.fitted(register, economy.tax, economy.prices, study_of(), given)
    assert world.behavior.process == truth.process
    for name, margin in {"mean": 0.015, "spread": 0.012, "phi": 0.02, "persistence": 0.02, "growth": 0.002}.items():
        assert getattr(world.behavior, name) == pytest.approx(getattr(truth, name), abs=margin)
    real, made = (np.log(own.parts[0].read()["income"]) for own in (register, world.register(np.random.default_rng(0))))
    assert (made.mean(), made.std()) == pytest.approx((real.mean(), real.std()), abs=0.012)


@pytest.mark.parametrize(
    ("change", "expected"),
    [({"noise": 0}, 0), ({"noise": 0.003}, 0.003), ({"noise": 0.015}, 0.015), ({"elasticity": 0}, None)],
)
def test_the_optimization_error_is_read_from_the_bunching(change, expected):
    economy = preset("DK").behaving(**change)
    found = observed_blur(economy.register(10_000, 2), economy.tax, Workers())
    assert found is None if expected is None else found == pytest.approx(expected, rel=0.15)


def test_people_keep_their_traits_and_level_while_income_and_what_follows_it_are_new():
    economy = preset("DK").behaving(phi=0.9)
    rows = economy.draw(2000, np.random.default_rng(0))[0].with_columns(
        income=pl.when(pl.col("pid") % 50 == 0).then(0.0).when(pl.col("pid") % 50 > 1).then("income"),
        odd=pl.col("pid") % 2,
    )
    rows = rows.with_columns(rich=pl.col("income") > 150_000, poor=pl.col("income") <= 150_000)
    study = study_of(columns={"odd": "pid % 2", "rich": "INCOME > 150000", "poor": "not rich"})
    register = Register.trusted(rows, "pid", "income")
    world = Lookalike.fitted(register, economy.tax, economy.prices, study, {"elasticity": 0.6})
    made = world.register(np.random.default_rng(1)).parts[0].read(rows.columns)
    assert_frame_equal(made.select("pid", "year", "odd"), rows.select("pid", "year", "odd"))
    assert_frame_equal(made.filter(pl.col("pid") % 50 < 2), rows.filter(pl.col("pid") % 50 < 2))
    assert (made["poor"] == (made["income"] <= 150_000)).all()
    old, new = (np.log(own.filter(pl.col("income") > 0)["income"].to_numpy()).reshape(-1, 12) for own in (rows, made))
    assert np.corrcoef(old.mean(axis=1), new.mean(axis=1))[0, 1] > 0.8
    assert abs(np.corrcoef(np.diff(old).ravel(), np.diff(new).ravel())[0, 1]) < 0.03


def test_the_result_does_not_depend_on_row_order_or_partitions(tmp_path):
    options, results = MonteCarloOptions.parse({"replications": 2, "persons": 800}), []
    for size, change in ((2**24, lambda rows: rows), (2**16, lambda rows: rows.reverse())):
        study = write_study(tmp_path, HEAD + IV, change=change)
        results.append(design_check(study, options, {}, Workers(partition_bytes=size), Store()))
    assert results[0].draws.height == 2
    assert_frame_equal(results[0].draws, results[1].draws, check_exact=True)


def test_the_output_names_no_person_or_small_group_and_leaves_no_rows(tmp_path):
    text = HEAD + IV + 'by = "job"\n[[iv]]\nname = "one"\nwhere = "pid = 7700002 and year < 0"\n'
    text += '[[iv]]\nname = "few"\nincome_control = "log"\nwhere = "job = \'few\'"\n[disclosure]\nmin_cell = 30\n'
    job = pl.when(pl.col("pid") < 7_700_021).then(pl.lit("astronaut")).when(pl.col("pid") < 7_700_046)
    job = job.then(pl.lit("few")).otherwise(pl.lit("clerk"))
    study = write_study(tmp_path, text, change=lambda rows: rows.with_columns(job=job))
    result = eti.montecarlo(like=study, replications=2, out=tmp_path / "out", threads=1)
    assert result.table.select("name", "group", "failures").rows() == [
        ("plain", "job = clerk", 0),
        ("one", "", 2),
        ("few", "", 2),
    ]
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["release"]
    released = b"".join(path.read_bytes() for path in (tmp_path / "out/release").iterdir() if path.suffix != ".png")
    assert b"groups with fewer than 30 people are left out" in released
    assert b"astronaut" not in released
    assert b"7700002" not in released


def test_a_process_that_the_model_cannot_match_is_flagged(tmp_path):
    walk = np.random.default_rng(0).normal(0, 0.1, (1200, 12)).cumsum(axis=1).ravel()
    study = write_study(tmp_path, HEAD + IV, change=lambda rows: rows.with_columns(income=np.exp(12 + walk)))
    warnings = " ".join(eti.montecarlo(like=study, replications=2, process="ma1", threads=1).warnings)
    assert "misses the variance of income changes" in warnings
    assert "no clear bunching" in warnings


@pytest.mark.parametrize(
    ("text", "change", "message"),
    [
        (HEAD + IV, lambda rows: rows.head(600), "at least 100 people"),
        (HEAD + IV, lambda rows: rows.filter(pl.col("year") < 2005), "three or more years"),
        (HEAD + IV, lambda rows: rows.with_columns(income=1000.0), "income process|vary too little"),
    ],
)
def test_a_register_or_tax_that_cannot_be_modelled_is_refused(tmp_path, text, change, message):
    with pytest.raises(eti.EtiError, match=message):
        eti.montecarlo(like=write_study(tmp_path, text, change=change), replications=2, elasticity=0, threads=1)
