"""Bases, margins, parameters and tracing on small laws."""

import numpy as np
import polars as pl
import pytest

import eti_panel as eti
from eti_panel.options.tax import TaxOptions
from eti_panel.tax.system import Tax
from replication.countries import german_tables, german_tax

YEARS = range(2005, 2011)
LABOR, CAPITAL = pl.col("labor"), pl.col("capital")


def schedule(*brackets, names=("lower", "rate")):
    return pl.DataFrame([(year, *row) for year in YEARS for row in brackets], ["year", *names], orient="row")


FLAT = schedule((0, 0.3))


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    frame = pl.DataFrame({"pid": np.repeat(range(400), 6), "year": np.tile(YEARS, 400)})
    labor = np.repeat(rng.lognormal(10.4, 0.5, 400), 6) * rng.lognormal(0, 0.05, 2400)
    return frame.with_columns(labor=labor.round(2), capital=rng.normal(0, 4e3, 2400).round(2), town=pl.col("pid") % 5)


def panel(rows, tax, income="labor", columns=None, link=(), **keys):
    register = eti.read_register(rows, id="pid", income=income, columns=columns, link=link)
    return eti.build_panel(register, tax, keep="marginal_rate", **keys)


def table(*arguments, **keys):
    return panel(*arguments, **keys).lazy().collect()


@pytest.mark.parametrize(
    ("tax", "keys", "message"),
    [
        ({"schedule": FLAT, "base": "labor + capitol"}, {}, "no column 'capitol'"),
        ({"schedule": FLAT, "base": "4 * labor"}, {}, r"100% or more in 2005.*`4 \* labor`"),
        ({"schedule": FLAT, "base": "labor + 4 * capital"}, {"margins": {"k": "capital"}}, "on the margin 'k'"),
        ({"schedule": FLAT, "base": "labor::text"}, {}, "must be a number"),
        ({"schedule": FLAT, "divisor": "town"}, {}, "divisor `town` is zero"),
        ({"schedule": FLAT, "money": "capital"}, {}, "does not apply"),
        (schedule((0, 0.1, 0.2), names=("lower", "rate", "rate_end")), {}, "top bracket"),
        (FLAT, {"margins": {"k": "capital"}}, "no layer of the tax reads 'capital'"),
        (FLAT, {"margins": {"k": "2 * labor"}}, "one column"),
        (FLAT, {"income": "y", "columns": {"y": "labor + abs(capital)"}, "margins": {"k": "capital"}}, "plain sum"),
        (
            [FLAT, {"schedule": FLAT, "base": "labor"}],
            {"income": "y", "columns": {"y": "labor + capital"}},
            "set `margin`",
        ),
        ([FLAT, {"schedule": FLAT, "base": "net"}], {"columns": {"net": "labor - capital"}}, "would not rise with it"),
    ],
)
def test_a_law_that_would_give_a_wrong_rate_is_refused(rows, tax, keys, message):
    with pytest.raises(eti.EtiError, match=message):
        panel(rows, tax, **keys)


def test_a_margin_moves_the_income_that_sums_it(rows):
    tax = [FLAT, {"schedule": schedule((0, 0.1)), "base": "greatest(capital, 0)"}]
    tax.append({"schedule": schedule((0, 0.05)), "base": "labor", "money": "labor", "margin": "labor"})
    margins = {"work": "labor", "saving": "capital", "debt": "-capital"}
    found = table(rows, tax, "y", {"y": "labor + 0.5 * capital"}, margins=margins)
    gains = found["capital"].to_numpy() > 0
    np.testing.assert_allclose(found.select("marginal_rate", "marginal_rate_work"), 0.35)
    np.testing.assert_allclose(found["marginal_rate_saving"], 0.15 + 0.1 * gains)
    np.testing.assert_allclose(found["marginal_rate_debt"], -0.15 - 0.1 * gains)


def test_a_missing_base_is_a_counted_step(rows):
    gaps = rows.with_columns(capital=pl.when(pl.col("pid") >= 10).then(CAPITAL))
    steps = panel(gaps, {"schedule": FLAT, "base": "labor + capital"}).sample.rows()
    assert steps[-1] == ("marginal rates are defined (no missing base or input)", steps[-2][1] - 30)


def test_parameters_follow_the_laws_year_and_a_linked_rate_is_warned_of(rows):
    rates = pl.DataFrame(
        [(year, town, 0.2 + town * (year - 2005) / 100) for year in YEARS for town in range(5)],
        ["year", "town", "rate"],
        orient="row",
    )

    def law(returns):
        return returns["rate"] * returns["labor"]

    as_law = panel(rows, {"calculator": law, "parameters": {"files": rates, "on": "town"}})
    frozen = panel(rows, {"calculator": law, "by": "rate"}, link={"files": rates, "on": ["town", "year"]})
    expected = table(rows, {"schedule": rates, "by": "town"})["z_synthetic"]
    np.testing.assert_allclose(as_law.lazy().collect()["z_synthetic"], expected, atol=1e-9)
    assert expected.min() < -0.1 and not as_law.warnings
    assert "`parameters`" in frozen.warnings[0] and (frozen.lazy().collect()["z_synthetic"] == 0).all()
    with pytest.raises(eti.DataError, match="parameters lacks the year 2010"):
        panel(rows, {"calculator": law, "parameters": {"files": rates.filter(pl.col("year") < 2010), "on": "town"}})


@pytest.mark.parametrize(("income", "warned"), [(LABOR + CAPITAL, False), (LABOR, True)])
def test_a_margin_that_is_no_part_of_the_income_is_warned_of(rows, income, warned):
    tax = {"calculator": lambda returns: 0.3 * returns["y"], "money": "capital", "margin": "capital"}
    assert any("[margins]" in text for text in panel(rows.with_columns(y=income), tax, "y").warnings) == warned


def german_calculator(returns):
    person = {"income": returns["labor"].to_numpy(), "spouse_income": np.full(returns.height, np.nan)}
    return german_tax(2005, person) + 0.05 * np.maximum(person["income"] - 30_000, 0)


@pytest.mark.parametrize(
    "tax",
    [
        [
            pl.DataFrame(german_tables()["tariff"]).filter(year=2005).drop("year").join(FLAT[["year"]], how="cross"),
            schedule((30_000, 0.05)),
        ],
        {"calculator": german_calculator},
        {"calculator": german_calculator, "relative_step": 0.02},
    ],
    ids=["tables", "calculator", "wide step"],
)
def test_kink_distance_drops_jumps_and_keeps_a_gradual_rise(rows, tax):
    everyone, kept = (table(rows, tax, **keys) for keys in ({}, {"kink_distance": 0.05}))
    dropped = everyone.join(kept, ["pid", "year"], "anti")["labor"].to_numpy()
    near = np.min([np.abs(kink / everyone["labor"].to_numpy() - 1) for kink in (7_000, 30_000)], axis=0)
    assert np.min([np.abs(kink / dropped - 1) for kink in (7_000, 30_000)], axis=0).max() < 0.051
    assert 50 < (near < 0.049).sum() <= len(dropped)


def traced(tax, frame):
    codes, brackets = (
        Tax.read([TaxOptions.parse(tax)], "labor").on(frame, scale=False).brackets(np.full(frame.height, 2005))
    )
    return [brackets[code] for code in codes]


def test_a_calculators_kinks_and_notches_are_found_exactly():
    def law(returns):
        credit = (0.3 * LABOR).clip(0, 3_000) - (0.2 * (LABOR - 20_000)).clip(0, 3_000)
        return returns.select(tax=0.25 * (LABOR + CAPITAL - 50_000).clip(0) - credit + 400 * (LABOR > 77_777))

    people = pl.DataFrame({"labor": [1.0, 9e4], "capital": [0.0, -1_234.56]})
    for brackets, capital in zip(
        traced({"calculator": law, "money": "capital"}, people), people["capital"], strict=True
    ):
        assert brackets.lower.tolist() == [0, 10_000, 20_000, 35_000, 50_000 - capital, 77_777]
        assert brackets.rate.tolist() == [-0.3, 0, 0.2, 0, 0.25, 0.25]
        np.testing.assert_allclose(brackets.lump_sum, [0, 0, 0, 0, 0, 400], atol=1e-3)
        assert not brackets.smooth.any()


def test_a_smooth_calculator_is_traced_in_steps_that_are_no_kinks():
    (brackets,) = traced({"calculator": german_calculator}, pl.DataFrame({"labor": [1.0]}))
    assert brackets.lower[~brackets.smooth] == pytest.approx([0, 7_000, 30_000], rel=2e-3)
    incomes = np.linspace(0, 1e5, 200)
    np.testing.assert_allclose(brackets.due(incomes), german_calculator(pl.DataFrame({"labor": incomes})), atol=10)


def test_a_named_bracket_lies_at_each_persons_own_income():
    tax = {"schedule": schedule((0, 0.1, None), (100, 0.4, "top"), names=("lower", "rate", "name"))}
    tax |= {"base": "labor / 2 + capital", "money": "capital", "divisor": "1 + joint"}
    people = pl.DataFrame({"labor": 1.0, "capital": [10.0, 10.0, 500.0], "joint": [0, 1, 0]})
    assert [brackets.names for brackets in traced(tax, people)] == [{"top": 180}, {"top": 380}, {}]


@pytest.mark.parametrize(
    ("tax", "message"),
    [
        ({"schedule": FLAT, "base": "abs(labor - 5000)"}, r"`abs\(labor - 5000\)` falls where income rises"),
        ({"schedule": FLAT, "divisor": "1 + (labor > 9)::integer"}, "depends on income"),
        ({"calculator": lambda returns: (0.3 * returns["labor"]).floor()}, "rounds"),
    ],
)
def test_a_law_that_cannot_be_traced_is_refused_with_the_reason(tax, message):
    with pytest.raises(eti.EtiError, match=message):
        traced(tax, pl.DataFrame({"labor": [1.0]}))


def test_a_column_whose_formula_is_unknown_cannot_drop_out_of_a_rate(rows):
    plain = eti.read_register(rows.with_columns(y=LABOR), id="pid", income="y")
    summed = plain.with_columns(y="labor + capital")
    tax, margins = [FLAT, {"schedule": FLAT, "base": "y + greatest(capital, 0)"}], {"k": "capital"}
    assert eti.build_panel(summed, tax, margins=margins).lazy().collect()["marginal_rate_k"].min() == 0.6
    for register in (plain.with_columns(y=LABOR + CAPITAL), summed.with_columns(y="y + 1")):
        with pytest.raises(eti.StudyError, match="one SQL text"):
            eti.build_panel(register, tax, margins=margins)
    made = plain.with_columns(net=pl.col("y") * 0.9, rich=pl.col("y") > 4e4)
    with pytest.raises(eti.StudyError, match="would not rise with it"):
        eti.build_panel(made, {"schedule": FLAT, "base": "y + net"})
    assert eti.build_panel(made, {"schedule": FLAT, "base": "y - 100 * rich::int"}).sample["rows"][-1]


def test_a_reforms_base_cannot_read_a_frozen_amount(rows):
    register = eti.read_register(rows, id="pid", income="labor", columns={"net": "labor - capital"})
    with pytest.raises(eti.StudyError, match="would not rise with it"):
        eti.budget_set(register, FLAT, reform=[{"schedule": FLAT}, {"schedule": FLAT, "base": "net"}])


def test_a_margins_amount_cannot_be_a_calculators_trait(rows):
    tax = [FLAT, {"calculator": lambda returns: 0.1 * returns["capital"], "by": "capital"}]
    with pytest.raises(eti.StudyError, match="from `by` to `money`"):
        panel(rows, tax, "y", {"y": "labor + capital"}, margins={"k": "capital"})


def test_a_blank_parameter_is_refused_unless_the_base_sees_to_it(rows):
    allowances = {"files": pl.DataFrame({"year": YEARS, "free": [1.0, 1.0, None, 1.0, 1.0, 1.0]})}
    for base in ("greatest(labor - free, 0)", "labor - free"):
        with pytest.raises(eti.DataError, match="blank 'free' in 2007"):
            panel(rows, {"schedule": FLAT, "base": base, "parameters": allowances})
    for base in ("labor - ifnull(free, 0)", "labor - case when year <> 2007 then free else 0 end"):
        assert set(table(rows, {"schedule": FLAT, "base": base, "parameters": allowances})["marginal_rate"]) == {0.3}


@pytest.mark.parametrize(
    ("base", "warns"),
    [
        ("greatest(labor - gift, 0)", True),
        ("greatest(labor - capital, 0)", False),
        ("greatest(labor - coalesce(gift, 0), 0)", False),
        ("labor + greatest(gift, 0)", False),
        ("greatest(labor - gift, 0) + gift", False),
    ],
)
def test_a_missing_amount_that_wipes_out_the_base_is_warned_of(rows, base, warns):
    gifts = rows.with_columns(gift=pl.when(pl.col("town") > 0).then(CAPITAL.abs()))
    assert any("pass over" in text for text in panel(gifts, {"schedule": FLAT, "base": base}).warnings) == warns
