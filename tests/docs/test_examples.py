"""The Danish-style example writes the exhibits that examples/README.md lists."""

import re

import eti_panel as eti
from tests.support import ROOT

TRUTH = 0.2
BIASED = {"least_squares", "base_year"}


def test_one_run_writes_a_papers_exhibits(tmp_path):
    results = eti.run(ROOT / "examples" / "danish_style" / "study.toml", tmp_path)
    release = tmp_path / "release"
    listed = re.findall(r"`((?:tables|figures)/\S+)`", (ROOT / "examples" / "README.md").read_text(encoding="utf-8"))
    assert len(listed) == 6
    for name in listed:
        assert (b"%PDF" if name.endswith(".pdf") else rb"\begin{tabular}") in (release / name).read_bytes()
    report = (release / "report.html").read_text(encoding="utf-8")
    assert all(f"{kind} {number}. " in report for kind in ("Table", "Figure") for number in (1, 2, 3))

    def table(name):
        return (release / "tables" / f"{name}.md").read_text(encoding="utf-8")

    assert f"| labor | {results['lagged'].n:,} |" in table("table1")
    assert f"{results['margins'].coefficients['dlog_ntr_capital']['estimate']:.3f}" in table("table2")
    assert all(group in table("table3") for group in ("Women", "Men", "Single", "Married"))
    assert len(results["robustness"]) == 12
    for estimate in results:
        if not estimate.table_only:
            assert (estimate.ci[0] < TRUTH < estimate.ci[1]) == (estimate.name not in BIASED), estimate.name
    assert {estimate.name for estimate in results if estimate.warnings} == {"base_year"}
