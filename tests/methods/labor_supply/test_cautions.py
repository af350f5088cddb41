import numpy as np
import polars as pl
import pytest

from eti_panel.errors import EstimationError, StudyError
from eti_panel.estimators.labor_supply import newton
from replication import job_choice_world as world
from tests.methods.labor_supply.support import HECKMAN, fit, people, table, warned


@pytest.mark.parametrize("keys", [{}, HECKMAN], ids=["known wage", "Heckman"])
def test_where_everyone_works_the_opportunity_measure_has_no_estimate(keys):
    finding = fit(people().filter(pl.col("hours") > 0), **keys)
    fields = finding.fields
    for key in ("parameters", "parameters_se"):
        assert fields[key]["opportunity"] is None
        assert fields[key]["opportunity:education"] is None
    assert fields["wage_elasticity"]["extensive"] is None
    assert fields["wage_elasticity"]["total"] == pytest.approx(fields["wage_elasticity"]["intensive"])
    assert (
        abs(fields["parameters"]["consumption_exponent"] - 0.8082) < 3 * fields["parameters_se"]["consumption_exponent"]
    )
    assert warned(finding, "opportunity measure and the extensive margin are not identified")
    assert warned(finding, "no selection to correct") == bool(keys)


def test_a_grid_without_zero_fits_the_workers():
    frame = people()
    workers = fit(frame, grid=world.GRID[1:].tolist(), opportunity_terms=[])
    assert dict(workers.sample.steps)["works, as the grid lacks 0"] == (frame["hours"] > 0).sum()
    expected = fit(frame.filter(pl.col("hours") > 0))
    assert workers.fields["log_likelihood"] == pytest.approx(expected.fields["log_likelihood"])


def test_collinear_terms_and_perfect_predictors_have_no_estimate():
    frame = people().with_columns(born=2004 - pl.col("age"), sure=(pl.col("hours") > 0) & (pl.col("pid") < 300))
    finding = fit(frame, taste_terms=["age", "born"], opportunity_terms=["education", "sure"])
    missing = [name for name, value in finding.fields["parameters"].items() if value is None]
    assert missing == ["leisure_weight:born", "opportunity:sure"]
    assert warned(finding, "'leisure_weight:born', 'opportunity:sure'")


def test_a_peak_that_nobody_chooses_has_no_estimate():
    fields = fit(people().filter(pl.col("hours") < 50), peaks=[37.5, 52.5]).fields
    assert fields["parameters"]["peak:52.5"] is None
    assert fields["parameters"]["peak:37.5"] == pytest.approx(1.11, abs=0.2)


def test_preferences_are_not_identified_when_peaks_explain_all_hours():
    finding = fit(people(), peaks=world.GRID[1:].tolist(), taste_terms=[])
    assert finding.fields["parameters"] is None
    assert warned(finding, "not identified")


def test_a_fit_that_does_not_converge_has_no_estimates(monkeypatch):
    monkeypatch.setattr(newton, "_ITERATIONS", 2)
    finding = fit(people(), reform_year=2007)
    assert finding.fields == {"converged": False, "parameters": None, "log_likelihood": None, "wage_elasticity": None}
    assert (finding.elasticity, finding.tables) == (None, ())
    assert warned(finding, "did not converge")


def test_a_coefficient_of_a_few_people_is_marked_for_disclosure_control():
    frame = people().with_columns(rare=pl.col("pid") < 3)
    finding = fit(frame, wage_terms=["education", "rare"], draws=4)
    assert finding.support["parameters", "wage:rare"] == finding.support["parameters_se", "wage:rare"] == 3


@pytest.mark.parametrize(
    ("changes", "failed", "text"),
    [
        ({"consumption_exponent": 1.4, "consumption_weight": 0.1}, {"concave"}, "not concave"),
        ({"consumption_weight": -0.3, "opportunity": 2}, {"increasing_in_consumption", "concave"}, "with consumption"),
        ({"leisure_weight:children": -1.2}, {"increasing_in_leisure", "concave"}, "falls with leisure"),
    ],
)
def test_utility_that_is_not_increasing_and_concave_is_flagged(changes, failed, text):
    finding = fit(people(4000, truth=world.CHOICE | changes))
    assert {name for name, holds in finding.fields["utility"].items() if not holds} == failed
    assert warned(finding, text)


def test_alternatives_below_subsistence_are_closed_and_counted():
    rng = np.random.default_rng(0)
    poor = world.population(4000, rng).with_columns(pl.col("other_income") * (pl.col("pid") % 2))
    frame = world.register(poor, rng).with_columns(hours=pl.when(pl.col("pid") == 0).then(0).otherwise("hours"))
    finding, closed = fit(frame), world.probabilities(poor) == 0
    assert table(finding, "checks").row(0)[1:] == (closed.sum(), closed.any(axis=1).sum())
    assert finding.sample.steps[-1] == ("observed hours give more than subsistence", 3999)
    assert warned(finding, "cannot be chosen")
    assert finding.fields["parameters"]["consumption_exponent"] == pytest.approx(0.8082, abs=0.1)


def test_missing_values_are_counted_and_lost_non_workers_are_flagged():
    frame = people()
    gaps = frame.with_columns(
        wage=pl.when(pl.col("hours") > 0).then("wage"),
        age=pl.when(pl.col("pid") >= 10).then("age"),
        hours=pl.when(pl.col("pid") >= 4).then("hours").otherwise(-9),
    )
    finding = fit(gaps)
    steps = dict(finding.sample.steps)
    assert (steps["hours is known and not negative"], steps["age is known"]) == (1996, 1990)
    assert finding.n == steps["wage is known and positive"] == (frame["hours"][10:] > 0).sum()
    assert warned(finding, "give `wage_terms`")
    assert fit(gaps, **HECKMAN, wage="wage").n == 1990


def test_implausible_wages_leave_the_wage_equation_but_not_the_sample():
    frame = people().with_columns(income=pl.col("income") * pl.when(pl.col("pid") < 50).then(100).otherwise(1))
    finding = fit(frame, wage_terms=["education", "age"], wage_range=[60, 1200], draws=4)
    used = frame.filter(pl.col("pid") >= 50, pl.col("hours") > 0, pl.col("wage").is_between(60, 1200))
    terms = np.column_stack([np.ones(used.height), used["education"], used["age"]])
    coefficients, (squares,), *_ = np.linalg.lstsq(terms, used["wage"].log())
    found = [finding.fields["parameters"][name] for name in world.WAGE]
    np.testing.assert_allclose(found, [*coefficients, np.sqrt(squares / used.height)])
    assert finding.n == 2000
    assert table(finding, "checks")["count"][-1] == (frame["hours"] > 0).sum() - used.height


@pytest.mark.parametrize(
    ("keys", "error", "text"),
    [
        ({"year": 1999}, EstimationError, "'jobs': no row is left after the step 'year 1999'"),
        ({"year": None}, StudyError, "Set `year`"),
        ({"subsistence": 1e9}, EstimationError, "nobody's observed hours"),
        ({"hours": "income"}, EstimationError, "weekly"),
        ({"taste_terms": ["name"]}, StudyError, "'name' must hold numbers"),
        ({"taste_terms": ["childs"]}, StudyError, "children"),
        ({"wage_terms": ["age"], "wage_range": [1, 2]}, EstimationError, "plausible wage"),
        ({"wage_terms": ["age"], "selection_terms": ["year"]}, EstimationError, "no selection term varies"),
        ({"by": "pid"}, StudyError, "over 200 groups"),
        ({"reform_year": 2004}, StudyError, "must differ"),
        ({"reform_year": 2007, "compare": "absent"}, StudyError, r"no \[\[iv\]\] has that name"),
        ({"peaks": [40]}, StudyError, "not a point of `grid`"),
        ({"grid": [0, 1000, 2000], "peaks": []}, StudyError, "time_endowment"),
        ({"grid": [0, 37.5, 20]}, StudyError, "ascending"),
        ({"wage": None}, StudyError, "give `wage`"),
        ({"selection_terms": ["age"]}, StudyError, "needs `wage_terms`"),
        ({"compare": "panel"}, StudyError, "needs a `reform_year`"),
    ],
)
def test_refusals_name_the_cause(keys, error, text):
    with pytest.raises(error, match=text):
        fit(people(500, years=(2004, 2007)).with_columns(name=pl.lit("text")), **keys)


def test_hours_that_no_week_holds_are_pointed_out():
    coded = people().with_columns(hours=pl.when(pl.col("pid") % 50 == 0).then(999).otherwise("hours"))
    assert warned(fit(coded), "168 hours")
    assert not warned(fit(coded, where="hours < 999"), "168 hours")
