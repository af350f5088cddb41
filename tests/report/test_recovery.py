"""No suppressed count follows from the released files."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from eti_panel.report import release
from eti_panel.report.disclosure.ledger import Ledger, _Cover
from tests.report.checker import Checker
from tests.report.made_up import controlled, histogram, released
from tests.support import run_text

EVERYONE, REGION = pl.lit(True), pl.col("region")
POPULATIONS = dict.fromkeys(("all", "regions", "years", "wide", "narrow"), EVERYONE) | {
    f"only_{region}": region == REGION for region in range(3)
}


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(release, "write_figures", lambda *_: (None, {}))


def draw(seed, means, years=3, bins=12):
    """Counts by region, year and bin, falling with income, with a spike."""
    shape = np.linspace(1.6, 0.55, bins) + 3 * (np.arange(bins) == bins // 2)
    return np.random.default_rng(seed).poisson(np.multiply.outer(means, np.tile(shape, (years, 1))))


def analyses(counts, names):
    total = counts.sum(axis=0)
    made = {
        "all": [histogram(total, "all")],
        "regions": [histogram(part, "regions", {"region": region}) for region, part in enumerate(counts)],
        "years": [histogram(part, "years", {"year": 2001 + t}, years=[2001 + t]) for t, part in enumerate(total)],
        "wide": [histogram(total[:, ::2] + total[:, 1::2], "wide", width=200, degree=1)],
        "narrow": [histogram(total[:, 1:-1], "narrow", window=(-1, 1))],
    } | {f"only_{region}": [histogram(part, f"only_{region}")] for region, part in enumerate(counts)}
    return [finding for name in names for finding in made[name]]


def check(folder, counts, names):
    released(folder, *analyses(counts, names))
    region, year, place = np.indices(counts.shape).reshape(3, -1)
    middle = 50_050 + 100 * (place - counts.shape[2] // 2)
    atoms = pl.DataFrame({"region": region, "year": 2001 + year, "middle": middle, "count": counts.ravel()})
    return Checker(atoms).read(folder, POPULATIONS, "bins")


CASES = {
    "n and the pooled table": ([17], ["all"]),
    "sparse pooled bins": ([4], ["all"]),
    "yearly totals": ([17], ["all", "years"]),
    "wider bins": ([17], ["all", "wide"]),
    "another range and window": ([4], ["all", "narrow"]),
    "groups and their total": ([17, 40, 60], ["all", "regions"]),
    "conditions and their total": ([17, 40, 60], ["all", "only_0", "only_1", "only_2"]),
    "a condition that is a group": ([17, 25, 60], ["all", "regions", "only_1"]),
    "all at once": ([14, 22], ["all", "regions", "years", "wide", "narrow", "only_1"]),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", CASES)
def test_no_small_count_can_be_worked_out(tmp_path, case, seed):
    means, names = CASES[case]
    assert check(tmp_path / "release", draw(seed, means), names).recovered() == []


@pytest.mark.parametrize("case", [case for case in CASES if CASES[case][0] != [4]])
def test_the_checker_works_counts_out_without_complementary_suppression(tmp_path, monkeypatch, case):
    monkeypatch.setattr(Ledger, "equate", lambda *_, **__: None)
    means, names = CASES[case]
    assert check(tmp_path / "release", draw(0, means), names).recovered()


def test_a_cell_that_joins_two_blocks_of_hidden_cells_is_found_by_the_audit(tmp_path, monkeypatch):
    """Every row and column has two hidden cells or more, and still the totals give the one in the middle."""
    counts = np.full((1, 4, 12), 100)
    counts[0, :2, :5] = counts[0, 2:, 7:] = counts[0, 1, 7] = 6
    counts[0, :, 6] = 300
    assert check(tmp_path / "audited", counts, ["all", "years"]).recovered() == []
    monkeypatch.setattr(_Cover, "widen", lambda *_: False)
    assert check(tmp_path / "unaudited", counts, ["all", "years"]).recovered() == [6]


def test_the_bins_of_a_withheld_group_do_not_follow_from_the_others(tmp_path):
    counts = draw(0, [40, 60, 0], years=1)
    counts[2, 0, [2, 6]] = 1, 3
    checker = check(tmp_path / "release", counts, ["all", "regions"])
    small = (checker.atoms["region"] == 2).to_numpy()
    cells = [small & (checker.atoms["middle"] == middle).to_numpy() for middle in (49_650, 50_050)]
    assert checker.recovered([small, *cells]) == []


@pytest.mark.parametrize("fitted", [True, False])
def test_a_withheld_group_costs_the_bins_of_one_other_group_and_no_more(fitted):
    """All of that group's bins: blanks only where the few persons are would show their incomes."""
    counts = draw(0, [50, 52, 54, 0])
    counts[3, :, 6] = 1
    *findings, tiny = analyses(counts, ["all", "regions"])
    results = controlled(*findings, tiny if fitted else replace(tiny, bin_sums={}, fields={}))
    shown = results.estimates[:4]
    assert [estimate.bins["count"].null_count() for estimate in shown] == [0, 36, 0, 0]
    assert [(estimate.n is None, estimate.excess_mass is None) for estimate in shown] == [
        (estimate is shown[1],) * 2 for estimate in shown
    ]
    assert all(estimate.elasticity for estimate in shown)


def test_blanks_do_not_point_to_the_income_of_one_excluded_person():
    counts = np.stack([draw(0, [100])[0], np.zeros((3, 12), int)])
    counts[1, :, 3] = 1
    results = controlled(*analyses(counts, ["all", "only_0"]))
    assert [estimate.bins["count"].null_count() for estimate in results] == [0, 36]
    assert [estimate.tables["bins"]["count"].null_count() for estimate in results] == [0, 12]


def test_a_small_difference_between_two_samples_is_protected(tmp_path):
    counts = np.stack([draw(0, [100], years=1)[0], np.zeros((1, 12), int)])
    counts[1, 0, 3] = 2
    counts[1, 0, 8:] = 30
    checker = check(tmp_path / "release", counts, ["all", "only_0"])
    assert checker.recovered([((checker.atoms["region"] == 1) & (checker.atoms["middle"] == 49_750)).to_numpy()]) == []


def test_the_counterfactual_is_the_same_whichever_small_counts_lie_behind_it():
    counts = np.array([80, 70, 60, 50, 400, 40, 30, 20, 12, 7, 5, 3, 1])
    swapped = np.array([*counts[:9], 1, 3, 5, 7])
    findings = [histogram(given, first=-4) for given in (counts, swapped)]
    ours, theirs = (controlled(finding)[0].tables["bins"] for finding in findings)
    assert ours.equals(theirs)
    assert not findings[0].tables[0].frame["counterfactual"].equals(findings[1].tables[0].frame["counterfactual"])
    levelled = histogram(np.array([*counts[:8], *[counts[8:].mean()] * 5]), first=-4).tables[0].frame
    assert ours["counterfactual"].to_list() == pytest.approx(levelled["counterfactual"].to_list())


def test_excess_mass_and_n_together_single_out_no_bin():
    """Both are linear in the counts, so a bin is given away if it lies in the span of the two."""
    counts = np.array([3, *[50] * 5, 400, *[50] * 6])
    bins, outside = np.arange(-6, 7), np.arange(-6, 7) != 0
    blank = controlled(histogram(counts))[0].tables["bins"]["count"].is_null().to_numpy()[outside]
    weights = np.linalg.pinv(np.vander(bins[outside], 3))[-1]
    sums = np.array([np.ones(12), weights])[:, blank]
    assert blank[0]
    assert np.linalg.matrix_rank(np.vstack([sums, np.eye(blank.sum())[0]])) == 3


def test_a_real_run_gives_no_small_count_away(tmp_path):
    counts = draw(3, [14, 30], years=2, bins=14)
    region, year, place = np.indices(counts.shape).reshape(3, -1)
    atoms = pl.DataFrame(
        {"region": region, "year": 2001 + year, "middle": 49_350 + 100 * place, "count": counts.ravel()}
    )
    rows = atoms[np.repeat(np.arange(atoms.height), counts.ravel())].rename({"middle": "income"})
    rows.with_row_index("pid").write_parquet(tmp_path / "register.parquet")
    keys = 'kink = 50000\nrates = [0.3, 0.5]\nbins = "left"\nwindow = [0, 0]\ndegree = 1\ndraws = 20'
    fine = f"{keys}\nwidth = 100\nrange = [-7, 6]"
    study = f"""
        [register]\nfiles = "register.parquet"\nid = "pid"\nincome = "income"
        [[bunching]]\nname = "all"\n{fine}
        [[bunching]]\nname = "regions"\nby = "region"\n{fine}
        [[bunching]]\nname = "only_0"\nwhere = "region = 0"\n{keys}\nwidth = 200\nrange = [-3, 2]
    """
    assert all(estimate["elasticity"] > 0 for estimate in run_text(tmp_path, study)["estimates"])
    checker = Checker(atoms).read(tmp_path / "out" / "release", POPULATIONS, "counts")
    assert checker.recovered() == []
    assert len(checker.known) > 3 * len(checker.blank)
