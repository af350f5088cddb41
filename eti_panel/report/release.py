"""Write the release folder."""

import json
from pathlib import Path

from eti_panel.report.record import RunRecord
from eti_panel.report.results import Results


def write_release(record: RunRecord, folder: Path) -> Results:
    folder.mkdir()
    common = ("name", "kind", "group", "elasticity", "se", "ci", "n", "warnings")
    results = {
        "format": 1,
        "sample": [{"step": step, "rows": rows} for step, rows in record.sample.steps],
        "estimates": [
            {key: getattr(finding, key) for key in common} | dict(finding.fields) for finding in record.findings
        ],
    }
    (folder / "results.json").write_text(json.dumps(results, indent=1, allow_nan=False), encoding="utf-8")
    return Results.of(record.findings)
