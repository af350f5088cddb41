"""Summary statistics against pandas and NumPy."""

import tomllib
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest

import eti_panel as eti
from eti_panel.engine.workers import Workers
from eti_panel.methods.dispatch import estimate
from eti_panel.study.options import Study
from eti_panel.study.steps import prepare
from tests.methods.reform import world
from tests.support import in_memory, run_text

STATISTICS = ["n", "mean", "sd", "p10", "p50", "p90"]


@cache
def panel():
    return eti.build_panel(world.register(), world.schedule(), world.PRICES, span=2, lags=[2])


def by_pandas(values):
    values = values.dropna()
    quantiles = np.quantile(values, [0.1, 0.5, 0.9], method="averaged_inverted_cdf")
    return [len(values), values.mean(), values.std(), *quantiles]


def assert_equals_pandas(found, rows, by):
    assert found.columns == ["variable", *by, *STATISTICS]
    groups = rows.groupby(by) if by else [((), rows)]
    expected = {(name, *key): by_pandas(group[name]) for key, group in groups for name in found["variable"].unique()}
    assert found.height == len(expected)
    for row in found.rows():
        assert row[-6:] == pytest.approx(expected[row[:-6]], rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("by", [[], ["sector", "sex"], ["year"]])
def test_the_register_equals_pandas(by):
    found = eti.describe(world.register(), world.schedule(), columns=["income", "children", "marginal_rate"], by=by)
    rows = world.priced(world.frame()).to_pandas()
    rows["marginal_rate"] = world.rate(rows["year"], rows["real"]) + 0 * rows["real"]
    assert_equals_pandas(found.to_frame(), rows, by)


def test_the_panel_is_the_default_and_where_selects():
    found = eti.describe(panel(), columns=["dlog_income", "z_lag2", "marginal_rate", "year"], where="children > 0")
    rows = (
        world.priced(panel().lazy().collect()).to_pandas().query("children > 0").assign(marginal_rate=lambda f: f.rate)
    )
    assert_equals_pandas(found.to_frame(), rows, [])
    assert eti.describe(panel(), columns="year", sample="register").n == world.frame().height


def test_the_rows_of_a_model_are_those_that_it_uses():
    model = {"instrument": "lag2", "controls": "children", "absorb": ["pid", "year"], "where": "region < 30"}
    found = eti.describe(panel(), iv=model, columns=["income", "children"])
    rows = panel().lazy().collect().to_pandas().query("region < 30").dropna(subset=["z_lag2", "children"])
    assert_equals_pandas(found.to_frame(), rows[rows.duplicated("pid", keep=False)], [])
    assert found.n == eti.iv(panel(), **model).n


def test_weights_are_statas_analytic_weights():
    rows = world.frame().with_columns(w=pl.when(pl.col("region") > 0).then("w"), far=1e9 + pl.col("children"))
    found = eti.describe(eti.read_register(rows, id="pid", income="income", weight="w"), columns=["income", "far"])
    assert [step["rows"] for step in found.sample] == [rows.height, rows["w"].count()]
    for name, n, mean, sd, *quantiles in found.to_frame().rows():
        values, weights = rows.select(name, "w").drop_nulls().to_numpy().T
        assert (n, mean) == (len(values), pytest.approx(np.average(values, weights=weights), rel=1e-12))
        assert sd == pytest.approx(np.sqrt(np.cov(values, aweights=weights, ddof=0) * n / (n - 1)), rel=1e-9)
        assert quantiles == list(np.quantile(values, [0.1, 0.5, 0.9], weights=weights, method="inverted_cdf"))


def test_a_run_writes_the_table_with_neighbors_for_quantiles_and_no_estimate(tmp_path):
    study = world.study_text(tmp_path, world.frame())
    study += """
[panel]
[[iv]]
name = "model"
[[describe]]
name = "table1"
columns = ["income", "dlog_ntr", "marginal_rate", "income_percentile", "children_end"]
sample = "model"
by = ["sex"]
[disclosure]
min_cell = 12
"""
    run_text(tmp_path, study, partition_bytes=150_000)
    assert not eti.validate(tmp_path / "study.toml").problems
    tables = tmp_path / "out" / "release" / "tables"
    assert all((tables / f"table1.{ending}").exists() for ending in ("md", "tex"))
    assert pd.read_csv(tables / "estimates.csv")["name"].tolist() == ["model"]
    found = pd.read_csv(tables / "table1.csv").set_index(["variable", "sex"])
    for sex, rows in pd.read_parquet(tmp_path / "out" / "microdata" / "panel").groupby("sex"):
        expected = by_pandas(rows["income"])
        for place in range(3, 6):
            nearest = rows.assign(gap=abs(rows["income"] - expected[place])).sort_values("gap").drop_duplicates("pid")
            expected[place] = nearest["income"][:12].mean()
        assert found.loc["income", sex].tolist() == pytest.approx(expected, rel=1e-10)
        assert found.loc["marginal_rate", sex]["p50"] == pytest.approx(0.3)


@pytest.mark.parametrize("panel", ["", "[panel]"])
def test_a_registers_own_marginal_rate_wins_and_the_law_gives_one_otherwise(tmp_path, panel):
    def mean(rows):
        text = f'{world.study_text(tmp_path, rows)}{panel}\n[[describe]]\nname = "t"\ncolumns = "marginal_rate"\n'
        study = Study.parse(tomllib.loads(text), tmp_path)
        return estimate(study.analyses, prepare(study, Workers(), in_memory))[0].tables[0].frame["mean"].item()

    assert mean(world.frame(300).with_columns(marginal_rate=7)) == 7
    assert 0.3 < mean(world.frame(300)) < 0.4


def test_a_column_without_values_in_a_group_has_a_count_of_zero():
    rows = world.frame(300).with_columns(children=pl.when(pl.col("sex") == 1).then("children"))
    found = eti.describe(eti.read_register(rows, id="pid", income="income"), columns="children", by="sex")
    assert found.to_frame().row(0) == ("children", 0, 0, None, None, None, None, None)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"columns": "sector"}, "'sector' does not hold numbers"),
        ({"columns": "incom"}, "Did you mean 'income'"),
        ({"columns": []}, "at least 1"),
        ({"columns": "income", "sample": "weber"}, r"no \[\[iv\]\] is named 'weber'"),
        ({"columns": "income", "where": "sex = 7"}, "no row is left after the step 'where sex = 7'"),
        ({"columns": "income", "by": "income"}, "at most 2,000 groups"),
        ({"columns": "income", "iv": {"grid": {"weight": ["none", "income"]}}}, "has a grid"),
    ],
)
def test_refusals_name_their_cause(keys, reason):
    with pytest.raises(eti.EtiError, match=reason):
        eti.describe(panel(), **keys)
