"""Every table of the sample study, saved again in each form, gives the same estimates."""

import re

import polars as pl
import pytest

from eti_panel.engine.workers import Workers
from eti_panel.methods.dispatch import estimate
from eti_panel.study.load import load_study
from eti_panel.study.steps import prepare
from tests.files.support import refusal, saved
from tests.files.writers import WRITERS
from tests.support import SAMPLE, in_memory

YEARS = range(2012, 2018)
STUDY = """# Fürstentum
[register]
files = "data/income.FORM"
id = "pid"
income = "income"

[[link]]
files = "data/persons.FORM"
on = "pid"

[[tax]]
schedule = "data/national.FORM"

[[tax]]
schedule = "data/regional.FORM"
by = "region"

[prices]
index = "data/prices.FORM"

[panel]
where = "birth_year // 10 > 194"

[[iv]]
name = "gruber_saez"
controls = ["sex", "married"]
absorb = ["region", "year"]
"""


@pytest.fixture(scope="module")
def tables():
    income = pl.concat(pl.read_parquet(SAMPLE / f"income_{year}.parquet").with_columns(year=year) for year in YEARS)
    people = {"income": income.drop("other_income"), "persons": pl.read_parquet(SAMPLE / "persons.parquet")}
    chosen = people["persons"]["pid"].head(400).implode()
    small = {
        name: pl.read_csv(SAMPLE / f"{name}.csv", infer_schema_length=None)
        for name in ("national", "regional", "prices")
    }
    return {name: rows.filter(pl.col("pid").is_in(chosen)) for name, rows in people.items()} | small


def written(folder, tables, form):
    (folder / "data").mkdir()
    for name, rows in tables.items():
        WRITERS[form](rows, folder / "data" / f"{name}.{form}")
    layout = r'\nlayout = "\1.layout"' if form == "dat" else ""
    return re.sub(r'"(data/\w+)\.FORM"', rf'"\1.{form}"{layout}', STUDY)


def result(folder, text):
    study = load_study(saved(folder, text, "study.toml"))
    (finding,) = estimate(study.analyses, prepare(study, Workers(), in_memory))
    return finding.n, finding.elasticity, finding.se


@pytest.fixture(scope="module")
def clean(tmp_path_factory, tables):
    folder = tmp_path_factory.mktemp("clean")
    text = written(folder, tables, "parquet")
    found = result(folder, text)
    assert found[0] > 500
    return folder, text, pytest.approx(found, rel=1e-9)


@pytest.mark.parametrize("form", [form for form in WRITERS if form != "parquet"])
def test_each_format(tmp_path, tables, clean, form):
    assert result(tmp_path, written(tmp_path, tables, form)) == clean[2]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode("cp1252"),
        lambda text: re.sub('"data/(.*)"', r"'data\\\1'", text),
        lambda text: text.replace("data/national", r"data\national").replace("data/regional", r"data\regional"),
    ],
)
def test_the_study_file_as_editors_save_it(clean, save):
    folder, text, expected = clean
    assert result(folder, save(text)) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id = \u201cpid\u201d", "curly quotation marks"),
        ('files = "C:\\Users\\data\\income.csv"', "backslash"),
        ('id =\u00a0"pid"', "non-breaking space"),
        ("min_income = 10,000", "decimal point"),
        ("notch = True", "lower case"),
        ("id = pid", "needs quotation marks"),
        ("[iv]\n[iv]", "double brackets"),
        ("where = \"town = 'Ærø'\"".encode("cp1252"), "Save it as UTF-8"),
        (b"PAR1\0\0\0\x15", "not a text file"),
    ],
)
def test_a_slip_in_the_study_file_is_named(tmp_path, content, cause):
    assert cause in refusal(load_study, saved(tmp_path, content, "study.toml"))
