"""The main job: link, build, export, estimate, report."""

from pathlib import Path

from eti_panel.analyses.dispatch import estimate
from eti_panel.engine.partitions import Store
from eti_panel.engine.samples import Flow
from eti_panel.engine.workers import Workers
from eti_panel.files.locate import fingerprint, locate
from eti_panel.panel.export import export_parquet
from eti_panel.registers.account import Account
from eti_panel.report.record import RunRecord
from eti_panel.report.release import write_release
from eti_panel.report.results import Results
from eti_panel.study.load import load_study, study_text
from eti_panel.study.output import open_output
from eti_panel.study.steps import prepare


def run_study(path: Path, out: Path, workers: Workers) -> Results:
    study = load_study(path)
    files = [file for source in study.sources() for file in locate(source)]
    with open_output(out) as output:
        fingerprints = {file.label: fingerprint(file.path) for file in files if file.path}
        (output.work / "register").mkdir()
        (output.work / "panel").mkdir()
        inputs = prepare(study, workers, Store(output.work / "register"), Store(output.work / "panel"))
        if inputs.panel:
            export_parquet(inputs.panel, output.draft / "microdata" / "panel", workers)
        built = [table for table in (inputs.register, inputs.panel) if table]
        record = RunRecord(
            tuple(estimate(study.analyses, inputs)),
            study.disclosure,
            Flow(tuple(step for table in built for step in table.flow.steps)),
            inputs.register.account if inputs.register else Account(),
            tuple(warning for table in built for warning in table.warnings),
            inputs.tax,
            path.name,
            study_text(path),
            fingerprints,
        )
        results = write_release(record, output.draft / "release")
        output.publish()
    return results
