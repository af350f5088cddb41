"""Each design against pyfixest, or a slow obvious version, on rows that the test selects itself."""

import warnings

import numpy as np
import polars as pl
import pytest

from tests.methods.reform import world
from tests.methods.reform.world import FRACTILES, GROUPS, STUDY, reform

SHOWN = [year for year in range(2004, 2011) if year != 2006]


def fixest(rows, formula, cluster="pid", weights=None):
    import pyfixest

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        demeaner = pyfixest.MapDemeaner(fixef_tol=1e-12)
        return pyfixest.feols(formula, rows.to_pandas(), vcov={"CRV1": cluster}, weights=weights, demeaner=demeaner)


def study_rows():
    rows = world.priced(world.frame())
    assigned = rows.filter(pl.col("year") <= 2002).drop_nulls("real").group_by("pid").agg(pl.len(), a=pl.mean("real"))
    treated = pl.col("a") > 70_000
    return (
        rows.join(assigned.filter(pl.col("len") == 2), on="pid")
        .filter(pl.col("year") >= 2004, pl.col("income") > 0, treated | pl.col("a").is_between(25_000, 50_000))
        .with_columns(
            *((treated & (pl.col("year") == year)).cast(float).alias(f"d{year}") for year in SHOWN),
            y=pl.col("real").log(),
            z=(treated & (pl.col("year") >= 2007)).cast(float),
            treated=treated,
        )
    )


@pytest.mark.parametrize(
    ("keys", "controls", "effects", "cluster"),
    [
        ({}, "1", "pid + year", "pid"),
        ({"weight": "w", "controls": ["children", "sector"]}, "children + C(sector)", "pid + year", "pid"),
        ({"absorb": [["sex", "year"]], "cluster": "region"}, "1", "pid + year + sex^year", "region"),
    ],
)
def test_the_event_study_equals_pyfixest(keys, controls, effects, cluster):
    found, rows, weights = reform(**STUDY, **GROUPS, **keys)[0], study_rows(), keys.get("weight")
    peer = fixest(rows, f"y ~ {controls} | {effects} | x ~ z", cluster, weights)
    assert (found.elasticity, found.se) == pytest.approx((peer.coef()["x"], peer.se()["x"]), rel=1e-8)
    assert found.ci == pytest.approx(tuple(peer.confint().loc["x"]), rel=1e-8)
    assert found.n == peer._N == found.sample[-1]["rows"]

    dummies, by_year = [f"d{year}" for year in SHOWN], found.tables["by_year"].filter(pl.col("year") != 2006)
    for outcome, column in (("x", "first_stage"), ("y", "difference")):
        peer = fixest(rows, f"{outcome} ~ {' + '.join(dummies)} + {controls} | {effects}", cluster, weights)
        assert by_year[column].to_list() == pytest.approx(peer.coef()[dummies].to_list(), abs=1e-9)
        assert by_year[f"{column}_se"].to_list() == pytest.approx(peer.se()[dummies].to_list(), rel=1e-7)
    early = peer.coef().to_numpy()[:2]
    assert found.pre_trend_test["statistic"] == pytest.approx(early @ np.linalg.solve(peer._vcov[:2, :2], early))
    assert found.pre_trend_test["df"] == 2


def test_a_years_elasticity_is_the_2sls_with_the_other_years_as_controls():
    others = " + ".join(f"d{year}" for year in SHOWN if year != 2009)
    peer = fixest(study_rows(), f"y ~ {others} | pid + year | x ~ d2009")
    (row,) = (row for row in reform(**STUDY, **GROUPS).by_year if row["year"] == 2009)
    assert (row["elasticity"], row["se"]) == pytest.approx((peer.coef()["x"], peer.se()["x"]), rel=1e-7)


def test_in_a_balanced_panel_the_paths_are_the_groups_means():
    rows = world.frame(messy=False)
    found = reform(rows, **STUDY, **GROUPS).tables["by_year"]
    real = world.priced(rows)["real"].to_numpy().reshape(-1, 10)
    assigned = real[:, :2].mean(axis=1)
    for name, inside in (("treated", assigned > 70_000), ("control", (assigned >= 25_000) & (assigned <= 50_000))):
        means = np.log(real[inside, 3:]).mean(axis=0)
        assert found[name].to_numpy() == pytest.approx(means - means[2], abs=1e-10)


def test_trend_differentials_equal_pyfixest():
    bins = [21_000, 30_000, 40_000, 55_000, 80_000]
    found = reform(weight="w", design="trend_differentials", span=2, bins=bins, controls="children")[0]
    rows = world.priced(world.frame()).filter(pl.col("income") > 0)
    pairs = rows.join(rows.with_columns(pl.col("year") - 2), on=["pid", "year"]).filter(
        pl.col("year").is_in([2004, 2006]), pl.col("real") >= bins[0]
    )
    pairs = pairs.with_columns(
        y=(pl.col("real_right") / pl.col("real")).log(),
        x=pl.col("x_right") - pl.col("x"),
        bin=np.digitize(pairs["real"], bins) - 1,
    ).with_columns(((pl.col("bin") == k) & (pl.col("year") == 2006)).cast(float).alias(f"d{k}") for k in range(1, 5))
    peer = fixest(pairs, "y ~ children | bin + year | x ~ d1 + d2 + d3 + d4", weights="w")
    assert (found.elasticity, found.se) == pytest.approx((peer.coef()["x"], peer.se()["x"]), rel=1e-8)
    assert found.n == peer._N

    peer, by_bin = fixest(pairs, "y ~ d1 + d2 + d3 + d4 + children | bin + year", weights="w"), found.tables["by_bin"]
    assert (by_bin["differential"] - by_bin["differential"][0])[1:].to_list() == pytest.approx(list(peer.coef()[:4]))
    assert by_bin["validation"].to_list() == (by_bin["first_stage"].abs() < 0.01).to_list()
    # Some people of the third bin drift over the threshold.
    assert by_bin["validation"].to_list() == [True, True, False, False, False]
    assert found.validation_test["statistic"] == pytest.approx(peer.tstat()["d1"] ** 2)

    plain = reform(weight="w", design="trend_differentials", span=2, bins=bins).tables["by_bin"]
    means = pairs.group_by("year", "bin").agg(pl.col("y", "x").dot("w") / pl.sum("w")).sort("year", "bin")
    assert [*plain["growth_before"], *plain["growth_over"]] == pytest.approx(means["y"].to_list())
    assert plain["first_stage"].to_list() == pytest.approx((means["x"][5:] - means["x"][:5]).to_list())


def fractile_contrasts(income, rate, weight):
    """Treated less control, from sorted incomes: the log mean, and the log of one less the income-weighted rate."""
    order = np.argsort(income)
    income, rate, reached = income[order], rate[order], np.append(0, np.cumsum(weight[order])) / weight.sum()
    logs = []
    for low, high in ((0.85, 1), (0.4, 0.7)):
        inside = np.diff(reached.clip(low, high))
        logs.append(np.log([inside @ income / (high - low), 1 - inside @ (income * rate) / (inside @ income)]))
    return logs[0] - logs[1]


def test_cross_sections_equal_sorted_fractiles_and_a_bootstrap_of_people():
    found = reform(weight="w", years=[2006, 2007], **FRACTILES)[0]
    rows = world.priced(world.frame()).drop_nulls("income")
    years = [rows.filter(year=year).select("real", "rate", "w", "pid").to_numpy().T for year in (2006, 2007)]

    def slow(times):
        before, after = (fractile_contrasts(y, t, w * times[pid.astype(int) - 1000]) for y, t, w, pid in years)
        return np.divide(*(after - before))

    assert found.elasticity == pytest.approx(slow(np.ones(2500)), rel=1e-5)
    assert found.percentiles == {"treated": [85, 100], "control": [40, 70]}
    rng = np.random.default_rng(0)
    # 1,000 draws give the spread to about 2%.
    assert found.se == pytest.approx(np.std([slow(rng.exponential(size=2500)) for _ in range(1000)]), rel=0.08)
