"""Columns, filters and plans that users add, against the same work on a plain frame."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import eti_panel as eti
from eti_panel.engine.partitions import Partition
from eti_panel.engine.workers import Workers
from eti_panel.panel.columns import RATE
from tests.support import assert_same, run_text

LAW = pl.DataFrame(
    [
        (year, lower, low + year % 4 / 20 * (lower > 0))
        for year in range(2000, 2008)
        for lower, low in ((0, 0.2), (5e4, 0.4))
    ],
    schema={"year": pl.Int64, "lower": pl.Float64, "rate": pl.Float64},
    orient="row",
)
MODEL = {"instrument": "lag1", "income_control_lag": 1}


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    pid, year = np.repeat(rng.choice(10**9, 600, replace=False), 8), np.tile(np.arange(2000, 2008), 600)
    income = np.exp(np.repeat(rng.normal(10.8, 0.4, 600), 8) + rng.normal(0, 0.15, 4800)).round(2)
    frame = pl.DataFrame({"pid": pid, "year": year, "income": income, "region": rng.integers(0, 3, 4800)})
    frame = frame.with_columns(born=1950 + pl.col("pid") % 30, w=0.5 + pl.col("pid") % 4)
    return frame.sample(fraction=0.9, seed=0, shuffle=True)


@pytest.fixture(autouse=True)
def several_partitions(monkeypatch):
    monkeypatch.setattr(Workers, "sized_for", lambda self, _: self)
    monkeypatch.setattr("eti_panel.registers.build.bucket_ranges", lambda *_: [(0, 5000), (5000, 9000), (9000, 2**14)])


def read(rows, **keys):
    return eti.read_register(rows, id="pid", income="income", **keys)


def table(lazy_holder):
    return lazy_holder.lazy().collect().sort("pid", "year")


def test_a_registers_columns_and_filters_equal_those_of_a_frame(rows):
    age, peak = pl.col("year") - pl.col("born"), pl.col("income").max().over("pid")
    register = read(rows).with_columns(age=age, peak=peak, half="age / 2").filter("age < 50", pl.col("peak") > 4e4)
    expected = rows.with_columns(age=age, peak=peak, half=age / 2).filter(pl.col("age") < 50, pl.col("peak") > 4e4)
    assert_frame_equal(table(register), table(expected), check_column_order=False)
    assert register.sample.rows()[-2] == ("where age < 50", rows.filter(age < 50).height)
    assert register.sample["rows"][-1] == expected.height
    assert_frame_equal(
        table(eti.build_panel(register, LAW)), table(eti.build_panel(read(expected), LAW)), check_column_order=False
    )


def test_adding_reads_no_rows_and_leaves_the_original(rows, monkeypatch):
    register = read(rows)
    panel = eti.build_panel(register, LAW)
    with monkeypatch.context() as patched:
        patched.delattr(Partition, "read")
        more = register.with_columns(x="income * 2").filter("x > 0"), panel.with_columns(x="1").filter("x > 0")
        assert all("x" in added.explain() and "1 filter" in repr(added) for added in more)
    assert "x" not in register.lazy().collect_schema() and "x" not in panel.lazy().collect_schema()
    assert "z_synthetic" in panel.explain() and "SORT" in register.explain()


@pytest.mark.parametrize(
    "expression",
    [
        pl.col("income").mean(),
        pl.col("income") - pl.col("income").mean(),
        pl.col("income").shift(),
        pl.col("income").rank(),
        pl.col("income").mean().over("region"),
        pl.col("income").mean().over("pid") / pl.col("income").sum(),
        pl.col("income").mean().over("pid", pl.col("income") > pl.col("income").median()),
        pl.col("income").shuffle().over("pid"),
        pl.int_range(pl.len()),
        "avg(income)",
    ],
    ids=str,
)
def test_what_would_depend_on_the_partitions_is_refused(rows, expression):
    with pytest.raises(eti.StudyError, match=r"partitions|one row alone"):
        read(rows).with_columns(x=expression)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda register, frame: eti.build_panel(frame, LAW),
            "build_panel takes the result of read_register, not a DataFrame",
        ),
        (lambda register, frame: eti.iv(register), "iv takes the result of build_panel or read_panel, not a Register"),
        (lambda register, frame: eti.iv("out/microdata/panel"), "not a file's name"),
        (
            lambda register, frame: eti.bunching(frame, kink=5e4, rates=[0.2, 0.4], width=500, range=[-9, 9]),
            "not a DataFrame",
        ),
        (lambda register, frame: eti.read_panel(frame, id="pid"), "no exported panel"),
        (lambda register, frame: register.with_columns(x=pl.col("incme")), "Did you mean 'income'"),
        (lambda register, frame: register.with_columns(year="year + 1"), "identifies a row"),
        (lambda register, frame: register.filter(pl.col("income")), "true or false"),
        (lambda register, frame: register.with_columns(x=pl.col("pid").cast(pl.Int8)).sample, "fails on some rows"),
        (
            lambda register, frame: register.filter("income < 0").sample,
            "no row is left after the step 'where income < 0'",
        ),
    ],
)
def test_slips_get_a_clear_error(rows, call, message):
    with pytest.raises(eti.EtiError, match=message):
        call(read(rows), rows)


def test_a_panels_filter_is_a_where_that_keeps_knots_and_cell_means(rows):
    panel = eti.build_panel(read(rows), LAW, lags=1, cell="region")
    rich = panel.with_columns(rich=pl.col("log_income") > 10.6).filter("rich")
    assert_frame_equal(table(rich).drop("rich"), table(panel).filter(pl.col("log_income") > 10.6))
    assert rich.sample.rows()[-1] == ("where rich", table(rich).height)
    for keys in ({"instrument": "cell"}, {"grid": {"span": [2, 3]}}):
        found, expected = eti.iv(rich, **keys), eti.iv(panel, where="log_income > 10.6", **keys)
        assert [model.elasticity for model in found] == pytest.approx(
            [model.elasticity for model in expected], rel=1e-9
        )


def test_the_panels_own_columns_see_other_years_rates_and_percentiles(rows):
    columns = {
        "mover": "region_end <> region",
        "earlier": "income_lag2",
        "rise": "marginal_rate_end - marginal_rate",
        "rank": "income_percentile",
        "decile": "floor(income_percentile_lag2 / 10) + 1",
        "both": "mover and z_cell > 0",
    }
    found = table(eti.build_panel(read(rows, weight="w"), LAW, cell="born", columns=columns, keep="marginal_rate"))
    known = {
        (pid, year): (income, region)
        for pid, year, income, region in rows.select("pid", "year", "income", "region").rows()
    }

    def rate(year, income):
        return 0.4 + year % 4 / 20 if income >= 5e4 else 0.2

    def percentile(row, column):
        others = found.filter(pl.col("year") == row["year"], pl.col(column).is_not_null())
        return int(100 * others.filter(pl.col(column) < row[column])["w"].sum() / others["w"].sum() + 1e-9)

    for row in found.sample(60, seed=1).rows(named=True):
        end, earlier = known[row["pid"], row["year"] + 3], known.get((row["pid"], row["year"] - 2), [None])[0]
        assert (row["mover"], row["earlier"]) == (end[1] != row["region"], earlier)
        assert row["marginal_rate"] == pytest.approx(rate(row["year"], row["income"]))
        assert row["rise"] == pytest.approx(rate(row["year"] + 3, end[0]) - row["marginal_rate"])
        assert row["rank"] == percentile(row, "income")
        assert row["decile"] == (earlier and percentile(row, "earlier") // 10 + 1)
    assert not {"region_end", "income_percentile"} & set(found.columns)


def test_a_registers_column_wins_over_one_made_on_request(rows):
    register = read(rows.with_columns(region_end=7, marginal_rate=0.99))
    found = table(eti.build_panel(register, LAW, columns={"x": "region_end + marginal_rate"}))
    assert set(found["x"]) == {7.99}


STUDY = """
[register]
files = "rows.parquet"
id = "pid"
income = "income"
weight = "w"
[[tax]]
schedule = "law.csv"
[panel]
lags = 1
span = 2
cell = "region"
spline_pieces = 4
[panel.columns]
mover = "region_end <> region"
[[iv]]
name = "model"
instrument = "lag1"
income_control_lag = 1
controls = ["mover", "born_lag1"]
where = "income_percentile >= 10"
"""


def test_a_study_python_and_the_export_give_one_estimate(rows, tmp_path):
    rows.write_parquet(tmp_path / "rows.parquet")
    LAW.write_csv(tmp_path / "law.csv")
    first = run_text(tmp_path, STUDY)
    assert_same(run_text(tmp_path, STUDY), first)
    keys = MODEL | {"controls": ["mover", "born_lag1"], "where": "income_percentile >= 10"}
    built = eti.build_panel(
        read(rows, weight="w"), LAW, lags=1, span=2, spline_pieces=4, columns={"mover": "region_end <> region"}
    )
    exported = eti.read_panel(tmp_path / "out/microdata/panel")
    frame = pl.read_parquet(tmp_path / "out/microdata/panel")
    shuffled = eti.read_panel(frame.sample(fraction=1, shuffle=True, seed=0).to_pandas(), id="pid", weight="w")
    for panel in (built, exported, shuffled):
        found = eti.iv(panel, **keys)
        assert (found.elasticity, found.se) == pytest.approx(
            [first["estimates"][0][key] for key in ("elasticity", "se")], rel=1e-9
        )
    assert "2 apart" in repr(exported)
    assert_frame_equal(table(exported), table(frame), check_column_order=False)
    assert eti.iv(shuffled, instrument="cell").elasticity == pytest.approx(
        eti.iv(exported, instrument="cell").elasticity
    )


def test_temporary_rows_go_to_the_scratch_folder_and_are_gone_afterwards(rows, tmp_path, monkeypatch):
    rows.write_parquet(tmp_path / "rows.parquet")
    LAW.write_csv(tmp_path / "law.csv")
    (tmp_path / "study.toml").write_text(STUDY)
    seen = []
    monkeypatch.setattr("eti_panel.study.run.estimate", lambda *_: seen.extend(tmp_path.rglob("pairs-*")) or [])
    eti.run(tmp_path / "study.toml", tmp_path / "out", scratch=tmp_path / "fast")
    assert seen and all(path.is_relative_to(tmp_path / "fast") for path in seen)
    assert not list((tmp_path / "fast").iterdir())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.with_columns(region=pl.col("born"), born=pl.col("region")), "the same call replaces"),
        (lambda r: r.filter("year > 2003", pl.len().over("pid") == 8), "an earlier condition drops"),
        (lambda r: r.with_columns(x=pl.col("born").map_batches(np.cumsum, pl.Int64)), "Python function|partitions"),
        (lambda r: r.with_columns(x=pl.col("born").map_elements(float.fromhex, pl.Float64)), "Python function"),
    ],
)
def test_a_call_that_could_be_read_in_two_ways_is_refused(rows, call, message):
    with pytest.raises(eti.StudyError, match=message):
        call(read(rows))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: eti.reform(p.filter("born < 1960"), year=2004, assign_years=[2001]), "Apply it to the register"),
        (lambda p: eti.iv(p.with_columns(w="w - 1")), "'w' must be a positive number"),
        (lambda p: eti.iv(p.with_columns(w="nullif(w, 0.5)")), "'w' must be a positive number"),
        (lambda p: eti.iv(p.with_columns(log_income="'low'")), "'log_income' must be finite"),
        (lambda p: p.with_columns(spline_1="1"), "piece of the spline"),
        (lambda p: eti.iv(p.filter("dlog_income > -0.3"), truncation="mills"), "unknown after a filter"),
    ],
)
def test_an_edit_of_the_panel_that_an_analysis_cannot_honor_is_refused(rows, call, message):
    with pytest.raises(eti.StudyError if "must be" not in message else eti.DataError, match=message):
        call(eti.build_panel(read(rows, weight="w"), LAW, min_income=3e4))


def test_an_export_keeps_a_replaced_weight_and_names_that_stata_changes(rows, tmp_path):
    register = eti.read_register(rows.rename({"pid": "p id", "w": "my w"}), id="p id", income="income", weight="my w")
    panel = eti.build_panel(register, LAW).with_columns(pl.col("my w") ** 2)
    panel.export(tmp_path, ["parquet", "stata"])
    for name in ("panel", "panel.dta"):
        assert eti.iv(eti.read_panel(tmp_path / name)).elasticity == pytest.approx(eti.iv(panel).elasticity, rel=1e-9)


def test_a_registers_marginal_rate_is_not_read_back_as_the_laws(rows, tmp_path):
    def has_rate(*given, **keys):
        return RATE in eti.read_panel(*given, **keys)._panel.parts[0].columns

    eti.build_panel(read(rows), LAW, keep="marginal_rate").export(tmp_path / "law")
    eti.build_panel(read(rows.with_columns(marginal_rate=0.9)), LAW).export(tmp_path / "register")
    frame = pl.read_parquet(tmp_path / "law/panel")
    assert has_rate(tmp_path / "law/panel") and has_rate(frame, id="pid")
    assert not has_rate(tmp_path / "register/panel")
    assert not has_rate(frame.with_columns(pl.col("marginal_rate") * 100), id="pid")


def test_simulated_incomes_follow_the_latest_formula_of_a_column(rows):
    register = read(rows, columns={"a": "income * 2", "b": "income * 3"})
    assert register.with_columns(a=pl.col("born"), c="ln(income)")._register.derived == {
        "b": "income * 3",
        "c": "ln(income)",
    }


def test_zero_and_minus_zero_are_one_group(rows):
    keyed = rows.with_columns(key=pl.when(pl.col("pid") % 2 == 0).then(0.0).otherwise(-0.0))
    sparse = keyed.filter(pl.col("pid").rank("dense") <= 12)
    found = table(read(sparse, aggregate={"over": "key", "count": "n"}))
    assert found["n"].to_list() == found.select(pl.len().over("year")).to_series().to_list()


def test_a_link_by_dated_files_takes_the_registers_name_for_the_year(rows, tmp_path):
    for (year,), part in rows.group_by("year"):
        part.select("pid", "income").write_parquet(tmp_path / f"income_{year}.parquet")
    link = {"files": str(tmp_path / "income_{year}.parquet"), "on": ["pid", "aar"], "prefix": "same_"}
    found = table(read(rows.rename({"year": "aar"}), year="aar", link=link))
    assert found["same_income"].to_list() == found["income"].to_list()


def test_bins_are_not_reused_under_a_calculator_that_may_have_changed(rows, tmp_path):
    rows.write_parquet(tmp_path / "rows.parquet")
    (tmp_path / "movable_law.py").write_text(
        "from pathlib import Path\n\ndef tax(rows):\n"
        "    kink = float(Path(__file__).with_name('kink.txt').read_text())\n"
        "    return 0.2 * rows['income'] + 0.2 * (rows['income'] - kink).clip(0)\n"
    )
    study = STUDY.partition("[[tax]]")[0] + (
        '[[tax]]\ncalculator = "movable_law:tax"\n'
        '[[bunching]]\nname = "kink"\nbracket = 1\nwidth = 1000\nrange = [-15, 15]\n'
    )
    counts = []
    for kink in ("50000", "70000"):
        (tmp_path / "kink.txt").write_text(kink)
        counts.append(run_text(tmp_path, study)["estimates"][0]["n"])
    assert counts[1] < 0.8 * counts[0]
