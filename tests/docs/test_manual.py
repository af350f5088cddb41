import re
import shutil
import tomllib

import pytest

import eti_panel as eti
from docs import make_reference
from eti_panel.options.base import Options
from eti_panel.study.options import Study
from tests.support import ROOT, SAMPLE

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.stem
    )


@pages_with("python")
def test_python_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(SAMPLE, tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert names["eti"] is eti


@pages_with("toml")
def test_study_examples_are_valid_beside_the_samples_tables(page):
    sample = tomllib.loads((SAMPLE / "study.toml").read_text(encoding="utf-8"))
    tables = {key: sample[key] for key in ("register", "link", "columns", "tax", "prices", "panel")}
    found = blocks(page, "toml")
    # The tutorial's blocks are one study.
    for block in ["".join(found)] if page.stem == "first-estimate" else found:
        given = tomllib.loads(block)
        merged = {key: {**tables.get(key, {}), **value} for key, value in given.items() if isinstance(value, dict)}
        assert Study.parse({**tables, **given, **merged}).model_fields_set >= set(given)


def test_the_reference_is_current():
    assert make_reference.PAGE.read_text(encoding="utf-8") == make_reference.page(), "run python -m docs.make_reference"
    assert make_reference.STUB.read_text(encoding="utf-8") == make_reference.stub(), "run python -m docs.make_reference"


def test_the_reference_lists_the_allowed_values():
    page = make_reference.page()
    assert '| `duplicates` | `"refuse"`, `"first"`, `"last"` or `"sum"` |' in page
    assert "| `dominance` | number above 0 below 1 |" in page


def test_the_reference_describes_every_key():
    def models(annotation):
        if isinstance(annotation, type) and issubclass(annotation, Options):
            yield annotation
            for field in annotation.model_fields.values():
                yield from models(field.annotation)
        for argument in getattr(annotation, "__args__", ()):
            yield from models(argument)

    sections = [model for _, model, _ in make_reference.SECTIONS]
    tables = set(models(Study)) - {Study}
    assert len(tables) >= 12
    for table in tables:
        described = {
            key for model in sections if issubclass(table, model) for key in make_reference.descriptions(model)
        }
        assert described == set(table.model_fields), table.__name__


def test_every_public_name_is_on_the_python_page():
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in eti.__all__ if not (getattr(eti, name) and re.search(rf"`{name}[`(]", text))] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_no_table_is_empty():
    header_alone = re.compile(r"^\|[-:|]+\|\n(?!\|)", re.MULTILINE)
    assert [page.name for page in PAGES if header_alone.search(page.read_text(encoding="utf-8"))] == []
