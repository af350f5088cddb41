"""Users' labels stay text in every file, and in every file's name."""

import base64
import csv
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import polars as pl
import pytest

from eti_panel.engine.samples import Flow
from eti_panel.report import formats
from eti_panel.report.names import FileNames
from eti_panel.report.stored import read_results
from tests.report.made_up import histogram, regression, released

LABELS = [
    "<script>alert(1)</script>",
    '=HYPERLINK("x")',
    r"$\bad{x$ 5% & #1_^~",
    "[a]|*b* `c` -- d",
    "../../Søren Åß é ą ð",
    "東京 λ≥1 \x1b[31m\n",
]


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labels") / "release"
    findings = [regression(label, {label: label}, sample=Flow().then(label, 5000), elasticity=-0.4) for label in LABELS]
    released(folder, *findings, histogram([50] * 7, LABELS[4] + "!", {"count": LABELS[1]}), warnings=(LABELS[0],))
    return folder


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_shows_labels_as_text_and_needs_no_other_file(release):
    page = Page((release / "report.html").read_text(encoding="utf-8"))
    assert set(LABELS) <= set(page.texts)
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    assert all(attributes["href"].startswith("#") for _, attributes in page.tags if "href" in attributes)
    images = [base64.b64decode(attributes["src"].split("base64,")[1]) for tag, attributes in page.tags if tag == "img"]
    assert sorted(images) == sorted(path.read_bytes() for path in (release / "figures").glob("*.svg"))


def test_a_notebook_shows_labels_as_text(release):
    page = Page(read_results(release)._repr_html_())
    assert set(LABELS) <= set(page.texts)
    assert "script" not in {tag for tag, _ in page.tags}


def test_a_figure_shows_labels_as_text(release):
    texts = [
        element.text for element in ElementTree.parse(release / "figures" / "estimates.svg").iterfind(".//{*}text")
    ]
    assert all(any(text.startswith(label[:12]) for text in texts) for label in LABELS[:5])


def test_no_csv_cell_starts_a_formula_and_numbers_stay_numbers(release):
    for path in release.rglob("*.csv"):
        with path.open(encoding="utf-8", newline="") as file:
            assert not [cell for row in csv.reader(file) for cell in row if re.match(r"[=+@]|-[^\d]", cell)]
    table = pl.read_csv(release / "tables" / "estimates.csv")
    assert table["name"][:2].to_list() == [LABELS[0], f"'{LABELS[1]}"]
    assert table["elasticity"].to_list() == [-0.4] * 6 + [0.0123456789]


def test_markdown_renders_labels_as_they_are(release):
    from markdown_it import MarkdownIt

    text = (release / "tables" / "estimates.md").read_text(encoding="utf-8")
    page = Page(MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(text))
    assert set(LABELS[:5]) <= set(page.texts)
    assert {tag for tag, _ in page.tags} == {"table", "thead", "tbody", "tr", "th", "td"}


def test_the_terminal_gets_no_escape_codes(release):
    assert "\x1b" not in str(read_results(release))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_every_latex_table_compiles_without_a_package(release, tmp_path):
    tables = [path.read_text(encoding="utf-8") for path in sorted((release / "tables").glob("*.tex"))]
    signs = [[chr(code)] for code in (*range(32, 127), *range(0xA0, 0x250), *range(0x2010, 0x2030), 0x20AC)]
    body = "\n\n".join([*tables, formats.latex(formats.Grid(["Sign"], signs))])
    document = f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}"
    (tmp_path / "paper.tex").write_text(document, encoding="utf-8")
    words = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "-draftmode", "paper.tex"]
    run = subprocess.run(words, cwd=tmp_path, capture_output=True, encoding="latin-1", check=False)
    assert len(tables) == 5
    assert run.returncode == 0, run.stdout[-600:]


def test_latex_escapes_text_and_sets_a_minus():
    row = formats.latex(formats.Grid(["a", "b"], [["5% of x_1", "[-0.1, 2e-05]"]])).splitlines()[5]
    assert row == r"5\% of x\_1 & {[$-$0.1, 2e-05]} \\"


def test_files_stay_in_their_folders_and_bins_keep_their_columns(release):
    assert {path.name for path in release.parent.iterdir()} == {"release"}
    assert {path.name for path in release.iterdir()} == {"bins", "figures", "tables", "report.html", "results.json"}
    (bins,) = (release / "bins").iterdir()
    assert pl.read_csv(bins).columns == ["year", "bin", "lower", "upper", "count", "group_count"]


def test_file_names_are_valid_everywhere_and_distinct():
    names = FileNames()
    labels = ["top kink", "Top Kink", "a/b", "a:b", "..", "NUL", "com1.x", "-rf", "søren.", "ø" * 300]
    assert [names.new(label) for label in labels] == [
        *("top kink", "Top Kink-2", "a_b", "a_b-2", "_", "_NUL", "_com1.x", "_rf", "søren"),
        "ø" * 50,
    ]
