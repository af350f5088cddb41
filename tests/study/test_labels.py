import json

import polars as pl
import pyreadstat
import pytest

import eti_panel as eti
from eti_panel.engine.workers import Workers
from eti_panel.study.fingerprints import Fingerprints, InputFiles
from eti_panel.study.load import load_study
from tests.study.world import TAX, YEARS, findings, labelled, people, study, warnings

ROWS = people()
SEX = {1: "Male", 2: "Female"}
PANEL = TAX + "[panel]\nspan = 1\n"
IV = '[[iv]]\nname = "a"\nincome_control = "none"\n'


def encoded(rows, name):
    """As Stata's `encode` does: number the values in their order as text."""
    text = rows[name].cast(pl.Int64).cast(pl.String) if rows[name].dtype.is_numeric() else rows[name]
    labels = dict(enumerate(text.unique().sort(), start=1))
    return rows.with_columns(text.replace_strict(list(labels.values()), list(labels))), labels


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    return findings(study(tmp_path_factory.mktemp("truth"), ROWS, PANEL + IV))[0].elasticity


@pytest.mark.parametrize(("name", "form"), [("income", "dta"), ("income", "sav"), ("pid", "dta"), ("year", "dta")])
def test_an_encoded_column_is_noticed_and_can_be_read(tmp_path, truth, name, form):
    rows, labels = encoded(ROWS, name)
    labelled(tmp_path / f"r.{form}", rows, **{name: labels})
    said = eti.validate(study(tmp_path, None, "", files=f"r.{form}"))
    assert f"'{name}' was encoded in r.{form}" in " ".join(said.warnings + said.problems)
    keys = {"keys": f'types = {{ {name} = "labels" }}', "files": f"r.{form}"}
    assert warnings(tmp_path, None, PANEL + IV, **keys) == []
    assert findings(tmp_path / "study.toml")[0].elasticity == pytest.approx(truth)


def test_a_code_whose_label_differs_between_files(tmp_path):
    more = '[[describe]]\nname = "d"\ncolumns = "income"\nwhere = "sex = \'Female\'"'
    for year in YEARS:
        rows = ROWS.filter(year=year)
        swapped = rows.with_columns(sex=3 - pl.col("sex")), {1: "Female", 2: "Male"}
        rows, labels = (
            swapped if year > 2003 else (rows, {1: "male", 2: "Female", year: "Other"} if year < 2002 else SEX)
        )
        labelled(tmp_path / f"r{year}.dta", rows, sex=labels)
    assert warnings(tmp_path, None, more, files="r200[123].dta") == []
    found = eti.validate(study(tmp_path, None, more, files="r*.dta"))
    assert "'sex' have other labels in r2004.dta than in r2001.dta" in found.warnings[0]
    assert "labelled 'Female' in all its files" in found.problems[0]
    (mended,) = findings(study(tmp_path, None, more, 'types = { sex = "labels" }', files="r200[2-5].dta"))
    assert mended.n == ROWS.filter(pl.col("year") > 2001, sex=2).height


def test_a_link_whose_key_is_coded_in_another_way(tmp_path):
    labelled(tmp_path / "r.dta", ROWS, sex=SEX)
    more = '[[link]]\nfiles = "l.dta"\non = "sex"'
    for labels, count in ((SEX, 0), ({1: "Female", 2: "Male"}, 1)):
        labelled(tmp_path / "l.dta", pl.DataFrame({"sex": [1, 2], "x": [3, 4]}), sex=labels)
        assert len(warnings(tmp_path, None, more, files="r.dta")) == count


@pytest.mark.parametrize(("code", "label"), [(9999999, "Not reported"), (-7, "Ei tietoa")])
def test_a_labelled_missing_code(tmp_path, code, label):
    labels = {"income": {code: label, 0: "None"}, "sex": {**SEX, 9: "Unknown"}}
    more = '[columns]\nx = "sex"'
    labelled(
        tmp_path / "r.dta", ROWS.with_columns(income=pl.when(pl.col("pid") > 9).then("income").otherwise(0)), **labels
    )
    assert warnings(tmp_path, None, more, files="r.dta") == []
    rows = ROWS.with_columns(
        pl.when(pl.col("pid") > 9).then(name).otherwise(bad).alias(name) for name, bad in (("income", code), ("sex", 9))
    )
    labelled(tmp_path / "r.dta", rows, **labels)
    first, second = warnings(tmp_path, None, more, files="r.dta")
    assert f"missing = {{ income = [{code}] }}" in first + second
    assert "missing = { sex = [9] }" in first + second
    assert (
        warnings(tmp_path, None, more, f'missing = {{ income = {code} }}\ntypes = {{ sex = "number" }}', files="r.dta")
        == []
    )


@pytest.mark.parametrize(
    "tables",
    [
        PANEL + 'where = "sex = {}"\n' + IV,
        PANEL + IV + 'where = "sex_end in ({})"',
        PANEL + IV + 'grid = {{ where = ["sex = {}"] }}',
        PANEL + '[panel.columns]\nwoman = "sex_end = {}"\n' + IV + 'where = "woman"',
        '[columns]\ncopy = "sex"\nsex = "case copy when {} then 1 else 0 end"\n' + PANEL + IV + 'where = "sex = 1"',
        '[[aggregate]]\nover = "region"\nsum = {{ women = "sex = {}" }}\n[[describe]]\nname = "d"\ncolumns = "women"',
        TAX + 'divisor = "if(sex = {}, 2, 1)"\n[panel]\nspan = 1\n' + IV,
        TAX + '[[bunching]]\nname = "b"\nkink = 40000\nrates = [0.2, 0.4]\nwidth = 1000\n'
        'range = [-15, 15]\nwindow = [0, 0]\nwhere = "sex <> {}"',
    ],
)
def test_a_label_serves_as_its_code_wherever_sql_is_taken(tmp_path, tables):
    labelled(tmp_path / "r.dta", ROWS, sex=SEX)
    (coded,), (worded,) = (
        findings(study(tmp_path, None, tables.format(value), files="r.dta")) for value in (2, "'Female'")
    )
    assert (worded.n, worded.elasticity) == (coded.n, coded.elasticity)
    assert worded.elasticity is not None or worded.tables[0].frame.equals(coded.tables[0].frame)
    assert eti.validate(tmp_path / "study.toml").ok


def test_labels_in_python(tmp_path):
    labelled(tmp_path / "r.sav", ROWS, sex=SEX)
    register = eti.read_register(tmp_path / "r.sav", id="pid", income="income")
    assert register.filter("sex = 'female'").sample["rows"][-1] == ROWS.filter(sex=2).height
    with pytest.raises(eti.StudyError, match="Did you mean 'Female'"):
        register.filter("sex = 'Femal'")
    with pytest.raises(eti.DataError, match="text compared with a number"):
        register.with_columns(sex="3 - sex").filter("sex = 'Female'").lazy().collect()


def test_labels_reach_the_release_and_the_exports(tmp_path):
    labelled(tmp_path / "r.dta", ROWS, {"sex": "Køn", "income": "Taxable income"}, sex={1: "Mænd | alle", 2: "Female"})
    tables = PANEL + "where = \"pid <> 77 or sex = 'Female'\"\n" + IV + 'by = "sex"\n[export]\nformats = "stata"'
    path, out = study(tmp_path, None, tables, files="r.dta"), tmp_path / "out"
    for _ in ("built", "from the cache"):
        eti.run(path, out)
        stored = json.loads((out / "release/results.json").read_text())
        assert [estimate["group"] for estimate in stored["estimates"]] == [{"sex": 1}, {"sex": 2}]
        assert "where pid <> ? or sex = ?" in [step["step"] for step in stored["sample"]]
        assert "Køn = Female" in (out / "release/report.html").read_text()
        _, about = pyreadstat.read_dta(out / "microdata/panel.dta", metadataonly=True, output_format="dict")
        assert about.variable_value_labels == {"sex": {1: "Mænd | alle", 2: "Female"}}
        assert about.column_names_to_labels["income"] == "Taxable income"
    assert "| sex | 2 | Female |" in (out / "microdata/codebook.md").read_text()
    panel = eti.read_panel(out / "microdata/panel")
    assert panel.filter("sex = 'Mænd | alle'").sample["rows"][-1] == stored["estimates"][0]["n"]


def test_a_sas_catalog_counts_in_the_fingerprints(tmp_path):
    pyreadstat.write_xport(ROWS.head(5), tmp_path / "r.xpt")
    parsed, described = load_study(study(tmp_path, None, "", files="r.xpt")), []
    for content in (None, b"one", b"other", b"other"):
        if content:
            (tmp_path / "formats.sas7bcat").write_bytes(content)
        found = Fingerprints.of(InputFiles.of(parsed), Workers())
        described.append(repr(found.describe(parsed.register)))
    assert len(set(described)) == 3
    assert list(found.by_label()) == ["r.xpt", "formats.sas7bcat"]


def test_a_schedule_that_has_the_labels_and_not_the_codes(tmp_path, truth):
    rows, labels = encoded(ROWS, "region")
    labelled(tmp_path / "r.dta", rows, region=labels)
    found = eti.validate(study(tmp_path, None, PANEL + IV, files="r.dta"))
    assert 'types = { region = "labels" }' in found.warnings[0]
    (mended,) = findings(study(tmp_path, None, PANEL + IV, 'types = { region = "labels" }', files="r.dta"))
    assert mended.elasticity == pytest.approx(truth)
