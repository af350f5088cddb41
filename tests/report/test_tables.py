"""Regression tables say what results.json says, and no more."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

import eti_panel as eti
from eti_panel.engine.samples import Flow
from eti_panel.estimators.iv.student import two_sided_p
from eti_panel.findings import Finding, Table
from eti_panel.options.report import TableOptions
from eti_panel.report import release
from eti_panel.report.results import Results
from eti_panel.study.options import Study
from tests.report.made_up import controlled, histogram, model, regression, released


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(release, "write_figures", lambda *_: (None, {}))


def words(table):
    return [re.split(r"\s{2,}", line.strip()) for line in str(table).splitlines() if line.strip("- ")]


def everything(folder):
    return "".join(path.read_text(encoding="utf-8") for path in folder.rglob("*.*"))


def test_a_table_has_models_as_columns_and_errors_under_estimates():
    rows = {"Instrument": "Lag 2", "Controls": "None", "Fixed effects": "year, region", "Weights": "None"}
    second = model("b", {"dlog_ntr": (0.41251, 0.0304)}, rows=rows, group={"sex": 2})
    second = replace(second, value_labels={"sex": {"2": "Female"}})
    table = eti.table(Results.of([model("a"), second]), labels={"dlog_ntr": "Tax", "a": "Naive"}, stars=True)
    assert words(table) == [
        ["(1)", "(2)"],
        ["Naive", "b"],
        ["sex = Female"],
        ["Tax", "0.400***", "0.413***"],
        ["(0.050)", "(0.030)"],
        ["married", "-0.020*"],
        ["(0.011)"],
        ["Instrument", "Synthetic", "Lag 2"],
        ["Controls: married", "Yes", "No"],
        ["Fixed effects: year", "Yes", "Yes"],
        ["Fixed effects: region", "No", "Yes"],
        ["N", "5,000", "5,000"],
        ["Clusters", "30", "30"],
        ["First-stage F", "250.5", "250.5"],
        ["Clustered standard errors in parentheses. * p < 0.1, ** p < 0.05, *** p < 0.01."],
    ]


def test_the_files_equal_results_json(tmp_path):
    terms = {"dlog_ntr": (-0.123456789, 0.0456789), "married": (0.0004, 0.001)}
    asked = TableOptions.parse({"name": "table2", "models": ["b", "a"], "labels": {"married": "=Wed & 5%"}})
    stored = released(tmp_path, model("a"), model("b", terms, n=777), tables=(asked,))["estimates"]
    with (tmp_path / "tables" / "table2.csv").open(encoding="utf-8", newline="") as file:
        rows = {(row["term"], row["statistic"]): row for row in csv.DictReader(file)}
    for estimate in stored:
        name = estimate["name"]
        assert int(rows["n", "count"][name]) == estimate["n"]
        for term, record in estimate["coefficients"].items():
            assert {key: float(rows[term, key][name]) for key in record} == record
            expected = 2 * stats.t.sf(abs(record["estimate"] / record["se"]), 29)
            assert float(rows[term, "p_value"][name]) == pytest.approx(expected, abs=1e-12)
            high = record["estimate"] + stats.t.ppf(0.975, 29) * record["se"]
            assert float(rows[term, "ci_high"][name]) == pytest.approx(high)
    assert rows["married", "se"]["label"] == "'=Wed & 5%"
    latex = (tmp_path / "tables" / "table2.tex").read_text(encoding="utf-8")
    assert "dlog\\_ntr & $-$0.123 & 0.400 \\\\\n & (0.046) & (0.050) \\\\\n=Wed \\& 5\\% & 0.000" in latex
    again = eti.table([eti.read_results(tmp_path)[name] for name in "ba"], labels=asked.labels)
    assert (again.to_latex(), again.to_markdown()) == (latex, (tmp_path / "tables" / "table2.md").read_text("utf-8"))
    assert not (tmp_path / "tables" / "regressions.csv").exists()


@pytest.mark.parametrize("df", [1, 2, 9, 300, 2000, 2001, 10**7, None])
def test_p_values_equal_scipys(df):
    t = np.array([0, 0.3, -1.96, 3.3, 7, 60])
    expected = 2 * (stats.norm.sf(abs(t)) if df is None else stats.t.sf(abs(t), df))
    assert [two_sided_p(value, df) for value in t] == pytest.approx(expected, abs=1e-7)


def test_without_a_table_a_run_writes_one_of_its_iv_models(tmp_path):
    released(tmp_path, model("a"), histogram([50] * 7), model("b"))
    assert pl.read_csv(tmp_path / "tables" / "regressions.csv").columns == ["term", "label", "statistic", "a", "b"]


def test_other_methods_share_a_row_for_the_elasticity():
    frame = eti.table({"IV": Results.of([model()]), "Kink": Results.of([histogram([50] * 7)])}).to_frame()
    assert frame.filter(statistic="estimate").select("term", "IV", "Kink").rows() == [
        ("elasticity", 0.4, 0.0123456789),
        ("married", -0.02, None),
    ]


def test_keep_orders_the_rows_and_takes_a_column_for_its_categories():
    terms = {"dlog_ntr": (0.4, 0.05), "age": (1, 1), "status = 1": (2, 1), "status = 2": (3, 1)}
    finding = replace(model(terms=terms), labels={"status": "Status"}, value_labels={"status": {"2": "Wed"}})
    frame = eti.table(Results.of([finding]), keep=["STATUS", "dlog_ntr"]).to_frame()
    assert frame.filter(statistic="se")["label"].to_list() == ["Status = 1", "Status = Wed", "dlog_ntr"]


def test_labels_rename_groups_and_the_rows_of_the_foot():
    labels = {"sex = male": "Men", "Instrument": "IV", "n": "Pairs", "clusters": "People", "first_stage_f": "F"}
    rows = words(eti.table(Results.of([model(group={"sex": "male"})]), labels=labels, digits=1, note="Adults."))
    assert set(labels.values()) <= {row[0] for row in rows}
    assert ["dlog_ntr", "0.4"] in rows
    assert rows[-1][0].endswith("Adults.")


def test_the_pieces_of_a_spline_show_only_on_request():
    finding = model(terms={"dlog_ntr": (0.4, 0.05), "spline_1": (1, 1)})
    results = Results.of([replace(finding, regression=replace(finding.regression, minor=("spline_1",)))])
    assert "spline_1" not in str(eti.table(results))
    assert "spline_1" in str(eti.table(results, keep="spline_1"))


def test_a_slip_in_keep_is_refused_in_python_and_costs_no_run(tmp_path):
    with pytest.raises(eti.StudyError, match="Did you mean 'married'"):
        eti.table(Results.of([model()]), keep="maried")
    asked = TableOptions.parse({"name": "t", "models": "panel", "keep": ["dlog_ntr", "maried"]})
    assert "Did you mean 'married'" in released(tmp_path, model(), tables=(asked,))["warnings"][0]


@pytest.mark.parametrize(("models", "cause"), [([], "at least one"), ("weber", "not str")])
def test_a_table_of_no_results_is_refused(models, cause):
    with pytest.raises(eti.StudyError, match=cause):
        eti.table(models)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ([{"name": "t", "models": ["tpo"]}], "no estimate is named 'tpo'. Did you mean 'top'"),
        ([{"name": "t", "models": "top"}, {"name": "T", "models": "top"}], "another table named 'T'"),
        ([{"name": "sample", "models": "top"}], "another table named 'sample'"),
    ],
)
def test_a_study_with_a_faulty_table_is_refused_before_it_runs(tables, cause):
    bunching = {"name": "top", "counts": "bins.csv", "kink": 100, "rates": [0.1, 0.2]}
    with pytest.raises(eti.StudyError, match=cause):
        Study.parse({"bunching": bunching, "table": tables})


def test_many_models_fit_a_terminal_and_a_page():
    table = eti.table(Results.of([model(f"specification_{number}") for number in range(14)]))
    assert max(map(len, str(table).splitlines())) <= 80
    assert str(table).count("(0.050)") == 14
    assert re.findall(r"\\begin\{tabular\}\{(\w+)", table.to_latex()) == ["lccccc", "lccccc", "lcccc"]


def test_a_rare_category_leaves_no_trace_in_any_file_or_the_covariance(tmp_path):
    terms = {"dlog_ntr": (0.4, 0.05), "status = 7": (7.654, 1.5), "status = 1": (0.1, 0.02)}
    finding = replace(
        model(terms=terms),
        support={("coefficients", "status = 7"): 3},
        labels={"status = 7": "Of the court"},
        value_labels={"status": {"7": "Royal", "1": "Single", "9": "Abdicated"}},
    )
    released(tmp_path, finding)
    assert "status = Single" in everything(tmp_path)
    assert not re.search("Royal|Abdicated|the court|status = 7|7\\.654", everything(tmp_path))
    assert "too few persons" in (tmp_path / "tables" / "regressions.md").read_text(encoding="utf-8")
    assert np.diag(controlled(finding)[0].vcov) == pytest.approx([0.05**2, 0.02**2])


def test_a_withheld_group_and_the_count_that_would_give_it_are_blank_in_the_table(tmp_path):
    labels = {"region": {"1": "North", "2": "South", "3": "Rareisle"}}
    groups = [
        replace(model("by", group={"region": code}, n=n), value_labels=labels)
        for code, n in enumerate((3000, 2017, 3), 1)
    ]
    released(tmp_path, model("all", n=5020), *groups)
    text = (tmp_path / "tables" / "regressions.md").read_text(encoding="utf-8")
    assert "| dlog_ntr | 0.400 | 0.400 | 0.400 | withheld |" in text
    assert "| N | 5,020 | 3,000 | - | - |" in text
    assert not re.search("Rareisle|2,?017", everything(tmp_path))


def test_the_words_of_a_model_do_not_quote_an_id(tmp_path):
    study = '[register]\nid = "pid"\n[[iv]]\nwhere = "pid <> 8123456"\n'
    finding = replace(model(rows={"Sample": "pid <> 8123456"}), specification="Pairs where pid <> 8123456.")
    released(tmp_path, replace(finding, rests_on=("pid <> 8123456",)), study_text=study)
    assert "8123456" not in everything(tmp_path)


def test_a_field_that_lists_a_tables_rows_loses_those_that_the_table_does():
    frame = pl.DataFrame({"year": [2001, 2002, 2003], "estimate": [0.1, 0.2, 0.3], "persons": [50, 4, 60]})
    table = Table("by_year", "", frame, "persons", ("year",))
    estimate = controlled(regression(fields={"by_year": frame.drop("persons").to_dicts()}, tables=(table,)))[0]
    assert [row["year"] for row in estimate.by_year] == [2001, 2003]


def statistics(region, n, persons=None):
    frame = pl.DataFrame(
        {"variable": ["income", "married"], "n": [n, n - 1], "mean": [51234.56, 0.4567], "persons": [n, persons or n]}
    )
    table = Table("statistics", "", frame, "persons", ("variable",))
    more = {"tables": (table,), "table_only": True, "labels": {"income": "Taxable income"}}
    return Finding("table1", "iv", {"region": region}, n=n, persons=n, **more)


def test_an_analysis_that_is_only_a_table_is_written_under_its_name(tmp_path):
    stored = released(tmp_path, statistics("north", 3000), statistics("south", 2000, persons=3), model())
    frame = pl.read_csv(tmp_path / "tables" / "table1.csv")
    assert frame.columns == ["variable", "region", "n", "mean"]
    assert frame.drop("region").to_dicts() == [row for entry in stored["estimates"][:2] for row in entry["rows"]]
    assert frame["mean"].to_list() == [51234.56, 0.4567, 51234.56, None]
    text = (tmp_path / "tables" / "table1.md").read_text(encoding="utf-8")
    assert "| region = north | Taxable income | 3,000 | 51,235 |\n|  | married | 2,999 | 0.457 |" in text
    assert pl.read_csv(tmp_path / "tables" / "estimates.csv")["name"].to_list() == ["panel"]
    assert eti.read_results(tmp_path)["table1"].to_frame().equals(frame)


def test_the_counts_of_variables_are_blank_where_the_samples_is(tmp_path):
    groups = [statistics(region, n) for region, n in (("north", 3000), ("south", 2017), ("Rareisle", 3))]
    stored = released(tmp_path, *groups, sample=Flow().then("rows", 5020))
    assert pl.read_csv(tmp_path / "tables" / "table1.csv")["n"].to_list() == [3000, 2999, None, None]
    assert not re.search("Rareisle|2,?01[67]", everything(tmp_path) + json.dumps(stored))
