"""The main job: link, build, export, estimate, report."""

import hashlib
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from eti_panel.engine import contracts
from eti_panel.engine.disk import Blocked, remove
from eti_panel.engine.partitions import Store
from eti_panel.engine.samples import Flow
from eti_panel.engine.workers import Workers
from eti_panel.errors import EstimationError, EtiError, StudyError, with_warnings
from eti_panel.methods.dispatch import estimate
from eti_panel.methods.inputs import Inputs
from eti_panel.options.export import ExportOptions
from eti_panel.options.tax import TaxOptions
from eti_panel.panel.export import exported_files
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
from eti_panel.study.options import Study
from eti_panel.study.output import OutputFolder, open_output
from eti_panel.study.steps import Cached, law_feeds, overview, prepare

_CORES_FOR_THREADS = 4


def run_study(path: Path, out: Path, workers: Workers, scratch: Path | None = None) -> Results:
    study, text = load_study(path), study_text(path)
    files = InputFiles.of(study)
    workers = workers.sized_for(files.size)
    # A side thread loads the slow libraries while the engines work, and stores the rows while the report is drawn.
    with (
        open_output(out, [path, *files.stamps]) as output,
        _scratch_folder(output, scratch) as workdir,
        ThreadPoolExecutor(1) as side,
    ):
        workers.require_visible([output.draft, workdir, *files.stamps])
        if not output.cache.exists():
            side.submit(contracts.load)
        fingerprints = Fingerprints.of(files, workers)
        steps = Cached(Cache(output.cache, files.verify), fingerprints, workers, Store(workdir))
        try:
            inputs = prepare(study, workers, steps)
            seen = overview(study, inputs, steps)
            reuse = steps.reuse(["register"], law_feeds(study))
            inputs = replace(inputs, workers=_for_analyses(inputs, study), workdir=workdir, reuse=reuse)
            if study.analyses:
                side.submit(load_matplotlib)
            checked = (inputs.register, inputs.tax, inputs.prices, seen, inputs.panel)
            warnings = tuple(text for table in checked if table for text in table.warnings)
            with with_warnings(warnings):
                findings = estimate(study.analyses, inputs)
        except (StudyError, EstimationError):
            # A slip in the study should not cost the user the linking.
            with suppress(EtiError, OSError):
                steps.keep_register()
            raise
        built = [table for table in (inputs.register, inputs.panel) if table]
        record = RunRecord(
            findings=tuple(findings),
            disclosure=study.disclosure,
            sample=Flow(tuple(step for table in built for step in table.flow.steps)),
            account=inputs.register.account if inputs.register else Account(),
            warnings=warnings,
            understood=seen.understood,
            tax=inputs.tax,
            study_name=path.name,
            study_text=text,
            report=study.report,
            tables=study.table,
            fingerprints=fingerprints.by_label(),
        )
        origin = Origin(study.columns, path.name, text, record.fingerprints)
        export = side.submit(_keep_rows, inputs.panel, steps, output.draft / "microdata", study.export, origin)
        results = write_release(record, output.draft / "release", workers, steps.reuse())
        export.result()
        steps.cache.keep_only(steps.keys)
        files.verify()
        output.publish()
    return results


@contextmanager
def _scratch_folder(output: OutputFolder, scratch: Path | None) -> Iterator[Path]:
    """Named after the output folder, so that the next run clears what a killed one left."""
    name = f"eti-panel-{hashlib.sha256(bytes(output.root)).hexdigest()[:12]}"
    folder = output.work / "rows" if scratch is None else scratch.resolve() / name
    if folder.is_relative_to(output.root / "release"):
        raise StudyError("The scratch folder holds people's rows, so it cannot lie in the release folder.")
    try:
        remove(folder)
        folder.mkdir(mode=0o777 if scratch is None else 0o700, parents=True)
    except OSError as error:
        raise StudyError(f"The scratch folder {scratch} cannot be written: {error.strerror}.") from None
    try:
        yield folder
    finally:
        with suppress(Blocked):
            remove(folder)


def _for_analyses(inputs: Inputs, study: Study) -> Workers:
    """Their passes make many short NumPy calls, with which threads fill only a few cores."""
    tasks = min(inputs.workers.processes, len(inputs.register.parts) if inputs.register else 0)
    # A calculator may hold files, locks and state, so it stays in this process.
    many = tasks > _CORES_FOR_THREADS and not any(layer.calculator for layer in study.find(TaxOptions))
    return inputs.workers.on_processes() if many else inputs.workers


def _keep_rows(panel: Panel | None, steps: Cached, folder: Path, options: ExportOptions, origin: Origin) -> None:
    steps.keep_register()
    if panel is None:
        return
    (folder / "panel").mkdir()
    for file in exported_files(steps.exported(panel)):
        # A second name for the cached file costs no time and no disk, where the file system allows it.
        try:
            (folder / "panel" / file.name).hardlink_to(file)
        except OSError:
            shutil.copyfile(file, folder / "panel" / file.name)
    export_extras(panel, folder, options.formats, origin, steps.workers)
