"""The content of a study's input files, taken once at the start of a run."""

from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError
from eti_panel.files.formats.labels import catalogs
from eti_panel.files.locate import InputFile, fingerprint, locate
from eti_panel.options.base import Options, Source
from eti_panel.options.tax import FunctionName, TaxOptions
from eti_panel.study.cache import stamp
from eti_panel.study.options import Study
from eti_panel.tax.python_function import module_file


@dataclass(frozen=True)
class InputFiles:
    """What each pattern of the study matched, and the files' sizes and times at that moment."""

    matched: dict[Source, list[InputFile]]
    stamps: dict[Path, tuple[int, int]]
    catalogs: dict[Path, list[Path]]
    """For each file, those that hold its value labels, as SAS has it."""

    @classmethod
    def of(cls, study: Study) -> "InputFiles":
        matched = {source: locate(source) for source in study.sources()}
        for layer in study.find(TaxOptions):
            if isinstance(layer.calculator, FunctionName) and (path := module_file(layer.calculator)):
                matched[Source((path.name,), path.parent)] = [InputFile(path.name, path)]
        paths = [file.path for files in matched.values() for file in files if file.path]
        beside = {path: catalogs(path) for path in paths}
        return cls(matched, {path: stamp(path) for path in chain(paths, *beside.values())}, beside)

    @property
    def size(self) -> int:
        return sum(size for size, _ in self.stamps.values())

    def verify(self) -> None:
        for source, files in self.matched.items():
            paths = (path for file in files if file.path for path in (file.path, *self.catalogs[file.path]))
            if locate(source) != files or any(stamp(path) != self.stamps[path] for path in paths):
                raise DataError(f"'{', '.join(source.patterns)}' changed while the run was reading it. Run again.")


@dataclass(frozen=True)
class Fingerprints:
    """Hashes of content: a file edited without a change of size or time is still noticed."""

    files: InputFiles
    digests: dict[Path, str]

    @classmethod
    def of(cls, files: InputFiles, workers: Workers) -> "Fingerprints":
        paths = list(files.stamps)
        return cls(files, dict(zip(paths, workers.map(fingerprint, paths, "Fingerprinting inputs"), strict=True)))

    def by_label(self) -> dict[str, str]:
        return dict(pair for files in self.files.matched.values() for file in files for pair in self._of(file))

    def _of(self, file: InputFile) -> list[tuple[str, str]]:
        if file.path is None:
            return []
        folder = file.label.removesuffix(file.path.name)
        beside = [(folder + path.name, self.digests[path]) for path in self.files.catalogs[file.path]]
        return [(file.label, self.digests[file.path]), *beside]

    def describe(self, value: object) -> object:
        """Options as plain values, with each source replaced by what it holds."""
        if isinstance(value, Source):
            files = self.files.matched[value]
            return value.patterns, [(file.label, file.year, self._of(file)) for file in files]
        if isinstance(value, FunctionName):
            path = module_file(value)
            return value.module, value.function, path and self.digests[path]
        if isinstance(value, Options):
            return [(name, self.describe(getattr(value, name))) for name in type(value).model_fields]
        return [self.describe(item) for item in value] if isinstance(value, tuple) else value
