"""Budget-set regression on the many forms that a study can take, and its refusals."""

import numpy as np
import polars as pl
import pytest

import eti_panel as eti
from replication.budget_economy import Economy
from tests.support import run_text

ECONOMY = Economy(regions=10, years=4, years_a_person=2)
FRAME, SCHEDULE = ECONOMY.draw(6000, 0), ECONOMY.schedule()
EFFECTS = ("slope_effect", "slope_effect_se", "income_effect", "income_effect_se")
SAME_FOR_ALL = SCHEDULE.with_columns(pl.col("lower", "rate").first().over(pl.int_range(pl.len()) % 3))


def fit(frame=FRAME, schedule=SCHEDULE, prices=None, weight=None, tax=None, **keys):
    register = eti.read_register(frame, id="pid", income="income", weight=weight, threads=1)
    keys = {"nonlabor_income": "other_income", "growth": 0.014, "degree": 2, **keys}
    return eti.budget_set(register, tax or {"schedule": schedule, "by": "region"}, prices, **keys)


def effects(results):
    return np.array([results[0].fields[name] for name in EFFECTS])


def test_a_study_file_gives_the_same_release_however_it_is_partitioned(tmp_path):
    FRAME.with_columns(w=pl.col("pid") % 3 + 1).write_parquet(tmp_path / "people.parquet")
    SCHEDULE.write_csv(tmp_path / "schedule.csv")
    SCHEDULE.filter(year=2004).with_columns(pl.col("rate") + 0.01).write_csv(tmp_path / "reform.csv")
    study = """
    register = { files = "people.parquet", id = "pid", income = "income", weight = "w" }
    tax = [{ schedule = "schedule.csv", by = ["region"] }]
    [[budget_set]]
    name = "nonparametric"
    nonlabor_income = "other_income"
    nonlabor_instrument = "transfer"
    degree = 2
    growth = [-0.02, 0.014, 0.05]
    [[budget_set.reform]]
    schedule = "reform.csv"
    by = ["region"]
    """
    whole = run_text(tmp_path, study)["estimates"][0]
    parts = run_text(tmp_path, study, partition_bytes=100_000, out="parts")["estimates"][0]
    for name in ("elasticity", "se", "n", "slutsky_share", "first_stage_f", "rmse", *EFFECTS):
        assert parts[name] == pytest.approx(whole[name], rel=1e-6)
    assert whole["prediction"].pop("years") == parts["prediction"].pop("years") == [2004]
    assert parts["prediction"] == pytest.approx(whole["prediction"], rel=1e-6)
    assert len(list((tmp_path / "out/release/tables").glob("*growth*.csv"))) == 1
    assert list((tmp_path / "out/release/figures").iterdir())


def test_neither_the_currency_nor_inflation_matters():
    index = 1.5 ** (pl.col("year") - 2004)
    frame = FRAME.with_columns(pl.col("income", "other_income") * index * 1e6)
    prices = pl.DataFrame({"year": range(2001, 2005)}).with_columns(index=index)
    found = fit(frame, SCHEDULE.with_columns(pl.col("lower") * index * 1e6), prices, degree=4)
    assert effects(found) == pytest.approx(effects(fit(degree=4)) * [1e6, 1e6, 1, 1], rel=1e-6)


def test_nonlabor_income_may_be_negative_or_absent():
    assert effects(fit(FRAME.with_columns(pl.col("other_income") - 5000))) == pytest.approx(effects(fit()), rel=1e-5)
    for found in fit(nonlabor_income=None), fit(FRAME.with_columns(other_income=0)):
        assert found[0].fields["income_effect"] is None
        assert "needs nonlabor income that varies" in found[0].warnings[0]
        assert found.elasticity == pytest.approx(fit().elasticity, abs=found[0].se)


def test_weights_count_like_repeated_rows_of_a_person():
    """The copy of a row lies in another year with the same tax."""
    frame = FRAME.with_columns(w=pl.col("pid") % 2 + 1)
    later = pl.col("year") + 10
    repeated = pl.concat([frame, frame.filter(w=2).with_columns(later)])
    schedule = pl.concat([SCHEDULE, SCHEDULE.with_columns(later)])
    weighted, expanded = effects(fit(frame, weight="w", growth=0)), effects(fit(repeated, schedule, growth=0))
    assert weighted == pytest.approx(expanded, rel=1e-6)
    assert weighted != pytest.approx(effects(fit(growth=0)), rel=0.01)


def test_a_calculator_gives_the_estimate_of_the_same_schedule():
    lower, rate = ECONOMY.brackets

    def due(rows):
        place = rows["year"].to_numpy() - 2001, rows["region"].to_numpy()
        above = np.maximum(rows["income"].to_numpy()[:, None] - lower[place], 0)
        return (np.diff(rate[place], prepend=0) * above).sum(axis=1).round(2)

    tax = {"calculator": due, "by": "region"}
    found = fit(tax=tax, reform=tax)
    assert effects(found) == pytest.approx(effects(fit()), rel=0.02)
    assert found[0].fields["nonconvex_share"] == 0
    assert found[0].fields["prediction"]["revenue_change"] == 0


def test_a_reform_that_changes_nothing_predicts_what_is_observed():
    found = fit(reform={"schedule": SCHEDULE.filter(year=2002), "by": "region"})[0]
    rows, prediction = FRAME.filter(year=2002), found.fields["prediction"]
    due = ECONOMY.tax.on(rows).due(rows["year"].to_numpy(), rows["income"].to_numpy())
    assert (prediction["income_change"], prediction["revenue_change"], prediction["outside_share"]) == (0, 0, 0)
    assert prediction["mean_income"] == pytest.approx(rows["income"].mean())
    assert prediction["mean_revenue"] == pytest.approx(due.mean())
    assert prediction["mean_revenue_se"] == pytest.approx(due.std() / np.sqrt(len(due)))
    assert not found.warnings


def test_a_reform_beyond_the_budgets_observed_is_flagged():
    found = fit(reform=pl.DataFrame({"year": 2004, "lower": [0, 600], "rate": [0.35, 0.9]}))[0]
    assert found.fields["prediction"]["outside_share"] == 1
    assert "outside the budget sets observed" in found.warnings[-1]


@pytest.mark.parametrize(
    ("lower", "change", "expected"),
    [
        (400, {"rate": 0.01}, {"as exact"}),
        (FRAME["income"].quantile(0.995), {"rate": 0.01}, {"as exact", "highest 1%"}),
        (300, {"rate": 0.0, "lump_sum": 5.0}, {"as exact", "not convex"}),
    ],
)
def test_a_prediction_names_the_limits_that_apply_to_it(lower, change, expected):
    surtax = pl.DataFrame({"year": [2004], "lower": lower, **change})
    warnings = " ".join(fit(reform=[{"schedule": SCHEDULE, "by": "region"}, surtax])[0].warnings)
    assert {words for words in ("as exact", "highest 1%", "not convex") if words in warnings} == expected


def test_a_tax_on_a_handful_of_people_is_marked_for_disclosure_control():
    highest = FRAME.filter(year=2004)["income"].top_k(4)
    surtax = pl.DataFrame({"year": [2004], "lower": highest.min(), "rate": 0.1})
    found = ECONOMY.fit(FRAME, degree=1, reform=[{"schedule": SCHEDULE, "by": "region"}, surtax])
    by_person = FRAME.group_by("pid").agg(pl.col("income").abs().sum())["income"]
    assert found.support == {("prediction",): 3}
    assert found.top_shares["prediction",] == pytest.approx(
        (highest - highest.min()).max() / (highest - highest.min()).sum()
    )
    assert found.top_shares["mean_income",] == pytest.approx(by_person.max() / by_person.sum())


def test_a_fit_without_any_response_has_no_slutsky_share():
    """Each person has a twin with the same budget, and their incomes add up to 700."""
    twins = pl.concat([FRAME, FRAME.with_columns(pl.col("pid") + 10_000, income=700 - pl.col("income"))])
    found = fit(twins, growth=0)[0]
    assert found.fields["slutsky_share"] is None
    assert found.tables["slutsky"]["share"].to_list() == [None]
    assert "keeps no term" in found.warnings[-1]


def test_nonconvex_budgets_are_counted_and_their_extra_terms_improve_the_fit():
    """Half of the regions phase out a benefit between 150 and 350. People maximize utility by brute force."""
    rng = np.random.default_rng(0)
    region, ability = np.arange(20_000) % 100, rng.uniform(300, 450, 20_000)
    lower = np.array([0, 150, 350, 600])
    rate = rng.uniform(0.1, 0.3, (100, 1)) + np.outer(rng.uniform(0.1, 0.5, 100) * (np.arange(100) < 50), [0, 1, 0, 0])
    rate[:, 3] += 0.3
    grid = np.arange(100, 500, 2.0)
    net = grid - np.diff(rate, prepend=0) @ np.maximum(grid - lower[:, None], 0)
    income = grid[(net[region] - ability[:, None] / 3 * (grid / ability[:, None]) ** 3).argmax(axis=1)]
    frame = pl.DataFrame({"pid": range(20_000), "year": 2001, "region": region, "income": income})
    schedule = pl.DataFrame({"region": np.arange(400) // 4, "lower": np.tile(lower, 100), "rate": rate.ravel()})
    keys = {"frame": frame, "schedule": schedule.with_columns(year=2001), "nonlabor_income": None, "degree": 1}
    hull, extended = fit(**keys)[0], fit(**keys, nonconvex_terms=True)[0]
    assert hull.fields["nonconvex_share"] == 0.5
    assert hull.fields["bridged_share"] == pytest.approx(np.mean((region < 50) & (income > 150)), abs=0.005)
    assert any("not convex" in warning for warning in hull.warnings)
    # No function of the budget can do better than each region's own mean.
    least = frame.select(pl.col("income") - pl.col("income").mean().over("region"))["income"].var()
    assert extended.fields["rmse"] ** 2 - least < 0.5 * (hull.fields["rmse"] ** 2 - least)


@pytest.mark.parametrize(("years", "warning"), [(6, "estimated at degree 2"), (2, "linear series with two")])
def test_few_schedules_get_a_smaller_series_and_say_so(years, warning):
    economy = Economy(regions=1, years=years)
    found = economy.fit(economy.draw(40_000, 0))
    assert "only between years" in found.warnings[0]
    assert warning in found.warnings[1]
    assert found.fields["slope_effect"] == pytest.approx(economy.truth(rows=50_000)["slope_effect"], rel=0.25)


def test_dropped_rows_are_counted_and_a_group_without_variation_gets_its_reason():
    frame = FRAME.with_columns(
        side=pl.when(pl.col("region") < 5).then(pl.lit("west")).otherwise(pl.lit("east")),
        other_income=pl.when(pl.col("pid") >= 50).then("other_income"),
        w=(pl.col("pid") < 2900).cast(pl.Float64),
    )
    schedule = pl.concat([SAME_FOR_ALL.filter(pl.col("region") >= 5), SCHEDULE.filter(pl.col("region") < 5)])
    east, west = fit(frame, schedule, weight="w", where="pid >= 10", by="side").estimates
    rows = {step["step"]: step["rows"] for step in west.sample}
    assert (rows["where pid >= 10"], rows["other_income is known"], rows["w is positive"]) == (5980, 5900, 5700)
    assert east.n + west.n == 5700
    assert east.elasticity is None
    assert "do not vary" in east.warnings[0]
    assert west.elasticity == pytest.approx(fit(frame, weight="w", where="side = 'west'").elasticity)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"schedule": SAME_FOR_ALL}, "'budget_set': The budget sets do not vary:"),
        ({"schedule": SAME_FOR_ALL, "growth": 0, "nonlabor_income": None}, "do not vary:"),
        ({"where": "year = 2001", "absorb": "region"}, "do not vary beyond the covariates"),
        ({"where": "year = 2001 and region < 2", "nonlabor_income": None}, "do not vary in enough ways"),
        ({"where": "year = 2001", "growth": [0, 0.01]}, "A single year"),
        ({"where": "pid < 50"}, "at least 20 people"),
        ({"where": "pid < 150", "degree": 10}, "too few rows"),
        ({"where": "pid < 0"}, "no row is left after the step 'where pid < 0'"),
        ({"frame": FRAME.with_columns(income=0.0)}, "Income does not vary"),
    ],
)
def test_a_sample_that_identifies_nothing_is_refused(keys, message):
    with pytest.raises(eti.EstimationError, match=message):
        fit(**keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"growth": 1.4}, "such as 0.014"),
        ({"degree": 60}, "series terms"),
        ({"nonlabor_income": None, "nonlabor_instrument": "transfer"}, "needs `nonlabor_income`"),
        ({"nonlabor_instrument": "transfer", "controls": "transfer"}, "cannot be the instrument"),
        ({"by": "pid"}, "more than 200 groups"),
        ({"absorb": "pid"}, "may have 500 values"),
        ({"reform": pl.DataFrame({"year": [1999], "lower": [0], "rate": [0.3]})}, "no year of the sample"),
    ],
)
def test_a_faulty_study_is_refused(keys, message):
    with pytest.raises(eti.StudyError, match=message):
        fit(**keys)
