"""The main job: link, build, export, estimate, report."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from eti_panel.engine.partitions import Store
from eti_panel.engine.samples import Flow
from eti_panel.engine.workers import Workers
from eti_panel.methods.dispatch import estimate
from eti_panel.options.export import ExportOptions
from eti_panel.options.tax import TaxOptions
from eti_panel.panel.export import export_parquet
from eti_panel.panel.export_codebook import Origin
from eti_panel.panel.export_extras import export_extras
from eti_panel.panel.panel import Panel
from eti_panel.registers.account import Account
from eti_panel.report.drawings import load_matplotlib
from eti_panel.report.record import RunRecord
from eti_panel.report.release import write_release
from eti_panel.report.results import Results
from eti_panel.study.cache import Cache
from eti_panel.study.fingerprints import Fingerprints, InputFiles
from eti_panel.study.load import load_study, study_text
from eti_panel.study.output import open_output
from eti_panel.study.steps import Cached, prepare


def run_study(path: Path, out: Path, workers: Workers) -> Results:
    study, text = load_study(path), study_text(path)
    files = InputFiles.of(study)
    workers = workers.sized_for(files.size)
    # A calculator may hold files, locks and state, so it stays in the one process that ends in good order.
    if not any(layer.calculator for layer in study.find(TaxOptions)):
        workers = workers.with_helpers_for(files.size)
    with open_output(out, [path, *files.stamps]) as output:
        workers.require_visible([output.draft, *files.stamps])
        fingerprints = Fingerprints.of(files, workers)
        steps = Cached(Cache(output.cache, files.verify), fingerprints, workers)
        inputs = replace(
            prepare(study, workers, steps), workdir=output.work, reuse=steps.reuse(["register"], study.tax)
        )
        with workers.beside(load_matplotlib, in_helper=True) if study.analyses else nullcontext():
            findings = estimate(study.analyses, inputs)
        built = [table for table in (inputs.register, inputs.panel) if table]
        record = RunRecord(
            findings=tuple(findings),
            disclosure=study.disclosure,
            sample=Flow(tuple(step for table in built for step in table.flow.steps)),
            account=inputs.register.account if inputs.register else Account(),
            warnings=tuple(
                text
                for table in (inputs.register, inputs.tax, inputs.prices, inputs.panel)
                if table
                for text in table.warnings
            ),
            tax=inputs.tax,
            study_name=path.name,
            study_text=text,
            report=study.report,
            tables=study.table,
            fingerprints=fingerprints.by_label(),
        )
        # The report keeps only one core busy, so the export runs beside it.
        with ThreadPoolExecutor(1) as side:
            origin = Origin(study.columns, path.name, text, record.fingerprints)
            export = side.submit(_export, inputs.panel, steps, output.draft / "microdata", study.export, origin)
            results = write_release(record, output.draft / "release", workers, steps.reuse())
            export.result()
        steps.cache.keep_only(steps.keys)
        files.verify()
        output.publish()
    return results


def _export(panel: Panel | None, steps: Cached, folder: Path, options: ExportOptions, origin: Origin) -> None:
    if panel is None:
        return

    def build(store: Store) -> list[Path]:
        assert store.folder is not None
        return export_parquet(panel, store.folder / "files", steps.workers)

    (folder / "panel").mkdir()
    for file in steps("export", (), build, ["panel"]):
        # A second name for the cached file costs no time and no disk, where the file system allows it.
        try:
            (folder / "panel" / file.name).hardlink_to(file)
        except OSError:
            shutil.copyfile(file, folder / "panel" / file.name)
    export_extras(panel, folder, options.formats, origin, steps.workers)
