"""What must not matter, what is counted, and what is refused."""

import polars as pl
import pytest

import eti_panel as eti
from eti_panel.errors import EstimationError, StudyError
from eti_panel.simulation.presets import one_kink
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax
from tests.methods.indirect.support import DK, PAPER, at_random, findings, fit, people, warns
from tests.support import outside, run_text

SCHEDULE = DK.layers[0].table
STUDY = """
[register]
files = "income.parquet"
id = "pid"
income = "income"
weight = "w"

[[tax]]
schedule = "schedule.csv"

[[indirect]]
name = "structural"
where = "income > 60000"
by = ["sex"]
"""


@pytest.mark.parametrize("distribution", ["auto", "local"])
def test_partitions_and_row_order_do_not_matter(tmp_path, distribution):
    frame = people(3000, noise=0.01).with_columns(w=1.0 + pl.col("pid") % 4, sex=pl.col("pid") % 2)
    frame = frame.filter(at_random(frame, 0.9))
    frame.sample(fraction=1, shuffle=True, seed=0).write_parquet(tmp_path / "income.parquet")
    SCHEDULE.write_csv(tmp_path / "schedule.csv")
    released = run_text(tmp_path, f'{STUDY}distribution = "{distribution}"', partition_bytes=100_000)["estimates"]
    whole = findings(frame, weight="w", where="income > 60000", by="sex", distribution=distribution)
    for found, expected in zip(released, whole, strict=True):
        assert (found["kind"], found["group"], found["n"], found["converged"]) == (
            "indirect",
            expected.group,
            expected.n,
            True,
        )
        assert [found["elasticity"], found["se"]] == pytest.approx([expected.elasticity, expected.se], rel=1e-6)
        assert found["j_test"] == pytest.approx(expected.fields["j_test"], rel=1e-5)


@pytest.mark.parametrize("weighting", ["optimal", "identity"])
def test_currency_and_inflation_do_not_matter(weighting):
    frame, prices = people(2000), 0.001 * 1.5 ** (pl.col("year") - 2003)
    tax = Tax((Schedule.of(SCHEDULE.with_columns(pl.col("lower") * prices)),))
    inflated = fit(frame.with_columns(pl.col("income") * prices), tax, weighting=weighting)
    plain = fit(frame, weighting=weighting)
    assert [inflated.elasticity, inflated.se] == pytest.approx([plain.elasticity, plain.se], rel=1e-6)


def test_whole_weights_give_the_estimate_of_repeated_people():
    frame = people(2000).with_columns(w=1.0 + (pl.col("income").mean().over("pid") > 150_000))
    repeated = pl.concat([frame, frame.filter(w=2).with_columns(pl.col("pid") + 10**6)])
    keys = PAPER | {"weighting": "identity"}
    weighted, expanded = fit(frame, weight="w", **keys), fit(repeated, **keys)
    assert weighted.elasticity == pytest.approx(expanded.elasticity, rel=1e-6)
    assert abs(weighted.elasticity - fit(frame, **keys).elasticity) > 1e-3
    assert weighted.se > expanded.se


def test_small_tax_groups_share_a_mean():
    """Were each of these groups of ten to get its own mean, they would soak up a tenth of the variance."""
    frame = people(1000).filter(pl.col("year") < 2006).with_columns(town=pl.col("pid") % 100)
    tax = Tax((Schedule.of(SCHEDULE.join(pl.DataFrame({"town": range(100)}), how="cross"), ("town",)),))
    assert fit(frame, tax, **PAPER).elasticity == pytest.approx(fit(frame, **PAPER).elasticity, rel=1e-6)


def test_every_dropped_row_is_counted():
    pid, year = pl.col("pid"), pl.col("year")
    frame = people(1000).filter((year < 2014) | pid.is_between(500, 504))
    frame = frame.with_columns(
        income=pl.when(pid == 2).then(None).when(pid == 3).then(-5.0).otherwise("income"),
        w=pl.when(pid == 4).then(None).when(pid == 5).then(0.0).otherwise(1.0),
    )
    found = fit(frame, weight="w", where="pid > 1")
    assert found.sample.steps == (
        ("person-years", 11_005),
        ("where pid > 1", 10_994),
        ("income is known", 10_983),
        ("w is known", 10_972),
        ("positive income", 10_961),
        ("positive sampling weight", 10_950),
        ("in a year with at least 30 people", 10_945),
    )
    assert (found.n, found.persons) == (10_945, 995)


def test_a_group_that_fails_leaves_the_others():
    frame = people(2000).with_columns(
        size=pl.sql_expr("case when pid > 70 then 'many' when pid > 10 then 'some' else 'few' end")
    )
    few, many, some = findings(frame, by="size")
    assert many.elasticity == pytest.approx(fit(frame, where="size = 'many'").elasticity)
    assert (few.elasticity, few.persons, some.elasticity, some.persons) == (None, 10, None, 60)
    assert warns(few, "no year has 30 people")
    assert warns(some, "needs 100 people")


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (pl.col("income"), {"where": "year > 2020"}, "no row is left after the step 'where year > 2020'"),
        (pl.col("income"), {"where": "year % 2 = 0"}, "consecutive years"),
        (pl.col("income"), {"where": "year < 2005"}, "two years apart"),
        (pl.col("income"), {"where": "income < 200000"}, "no kink or notch among the sample's incomes"),
        (pl.col("income"), {"tax": one_kink("flat", 0.6, 0.6).tax}, "no kink or notch"),
        (pl.col("income") * 0 + 300_000, {}, "hardly vary"),
        (pl.col("income"), {"where": "income between 270000 and 330000"}, "too narrow"),
        (pl.col("income") / 3, {"where": "pid < 200"}, "30 people with an income within 15% of a kink"),
        (pl.col("income").first().over("pid"), {}, "do not move"),
    ],
)
def test_a_sample_that_cannot_identify_the_model_is_refused(change, keys, message):
    with pytest.raises(EstimationError, match=rf"\[\[indirect\]\] 'structural': .*{message}"):
        fit(people(500).with_columns(change), **keys)


@pytest.mark.parametrize("keys", [{"noise": -0.1}, {"noise": True}, {"noise": "some"}, {"process": "arma"}])
def test_bad_keys_are_refused(keys):
    with pytest.raises(StudyError, match=next(iter(keys))):
        fit(people(1), **keys)


def test_survey_earnings_are_flagged():
    """The NLSY79 is far from log-normal, heaps at round numbers and shows no bunching."""
    data = outside("data/nlsy79")
    register = eti.read_register(data / "earnings.parquet", id="id", income="earnings")
    tax = {"schedule": data / "federal.csv", "by": "status"}
    found = eti.indirect(register, tax, where="earnings > 5000 and year > 1986", noise=0)[0]
    assert found.fields["distribution"] == "local"
    assert found.elasticity < 0.1
    assert warns(found, "fails the J test")
