"""The steps from a study to what its analyses draw on."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol, TypeVar, cast

from eti_panel.engine.partitions import Store
from eti_panel.engine.reuse import Reuse
from eti_panel.engine.workers import Workers
from eti_panel.errors import with_warnings
from eti_panel.methods.inputs import Inputs
from eti_panel.options.panel import PanelOptions
from eti_panel.options.tax import TAXSIM
from eti_panel.panel.build import EmptyPanelError, build_panel
from eti_panel.panel.columns import made_columns
from eti_panel.panel.export import stored_as_export
from eti_panel.panel.offered import stand_in
from eti_panel.panel.panel import Panel
from eti_panel.registers.build import build_register
from eti_panel.registers.plan import Wanted
from eti_panel.registers.register import Register
from eti_panel.study.cache import ABSENT, Cache, make_key
from eti_panel.study.faults import panel_of, refuse_faults
from eti_panel.study.fingerprints import Fingerprints
from eti_panel.study.options import Study
from eti_panel.study.overview import Overview, overview_of
from eti_panel.tax.layers import register_columns
from eti_panel.tax.margins import amount_of
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax

Result = TypeVar("Result")
_REGISTER, _PANEL, _OVERVIEW = "register", "panel", "overview"


class Steps(Protocol):
    """Where steps keep their results. A step depends on the options in `feeds` and on the steps in `after`."""

    def __call__(
        self, step: str, feeds: tuple[object, ...], build: Callable[[Store], Result], after: Sequence[str] = ()
    ) -> Result: ...


@dataclass
class Cached:
    """A new register or panel lies in `scratch`, where it is fastest to use, and enters the cache at the end."""

    cache: Cache
    fingerprints: Fingerprints
    workers: Workers
    scratch: Store
    keys: dict[str, str] = field(default_factory=dict)
    unkept: dict[str, Any] = field(default_factory=dict)

    def __call__(
        self, step: str, feeds: tuple[object, ...], build: Callable[[Store], Result], after: Sequence[str] = ()
    ) -> Result:
        return self._fetch(step, step, self._key(step, feeds, after), build)

    def exported(self, panel: Panel) -> Panel:
        """The panel's export is its entry in the cache, which spares a second copy of it."""
        if self.unkept.pop(_PANEL, None) is None:
            return panel
        return self.cache.keep(_PANEL, self.keys[_PANEL], partial(stored_as_export, panel, self.workers))

    def keep_register(self) -> None:
        if (register := self.unkept.pop(_REGISTER, None)) is not None:
            self.cache.keep(_REGISTER, self.keys[_REGISTER], partial(register.copied_to, workers=self.workers))

    def reuse(self, after: Sequence[str] = (), also: object = None) -> Reuse:
        """For any number of small results, which depend on the steps in `after` and on the options in `also` too."""

        def fetch(what: str, feeds: tuple[object, ...], build: Callable[[], Result]) -> Result:
            key = self._key(what, (feeds, also), after)
            return self._fetch(f"{what}-{key}", what, key, lambda _: build())

        return fetch

    def _key(self, what: str, feeds: tuple[object, ...], after: Sequence[str]) -> str:
        earlier = [self.keys[name] for name in after]
        return make_key(what, earlier, self.workers.partition_bytes, self.fingerprints.describe(feeds))

    def _fetch(self, step: str, what: str, key: str, build: Callable[[Store], Result]) -> Result:
        self.keys[step] = key
        if (result := self.cache.find(step, key)) is ABSENT:
            if step not in (_REGISTER, _PANEL):
                return self.cache.keep(step, key, build)
            self.unkept[step] = built = build(self.scratch)
            return built
        if self.workers.progress and step != _OVERVIEW:
            self.workers.progress(f"Reusing the {what}", 1, 1)
        return cast(Result, result)


def named_columns(study: Study) -> tuple[list[Wanted], list[str]]:
    """The register's columns that the study names after linking, and those of them that must hold numbers.

    Sorted, so that moving a name from one analysis to another does not rebuild the register.
    """
    made = {name.lower() for name in made_columns(study.panel, study.margins)} if study.panel else set()
    named = [*study.definitions, *(study.panel.rule_columns() if study.panel else ())]
    named += [name for name in study.panel.named_columns() if name.lower() not in made] if study.panel else []
    named += [name for layer in study.tax for name in register_columns(layer)]
    named += [amount_of(margin, expression)[0] for margin, expression in study.margins.items()]
    numeric = study.panel.numeric_columns() if study.panel else []
    for analysis in study.analyses:
        ours = made if analysis.reads_panel(bool(study.panel)) else set()
        named += [name for name in analysis.named() if name.lower() not in ours]
        numeric += [name for name in analysis.numeric_columns() if name.lower() not in ours]
    offered = set(study.panel.named_columns()) - set(study.panel.rule_columns()) if study.panel else set()
    offered |= {name for analysis in study.analyses for name in analysis.named() if name.lower() in analysis.computed}
    wanted: list[Wanted] = [
        (name, column) if name in offered and (column := stand_in(name)) else name
        for name in sorted(dict.fromkeys(named), key=str.lower)
    ]
    return wanted, sorted(dict.fromkeys(numeric), key=str.lower)


def linked_register(study: Study, workers: Workers, store: Store, also: Sequence[str] = ()) -> Register:
    """With the columns that the study names, and `also`. It may hold faults, for `refuse_faults` to judge."""
    assert study.register is not None
    wanted, numeric = named_columns(study)
    return build_register(
        study.register, study.link, study.columns, workers, store, [*also, *wanted], numeric, study.aggregate, True
    )


def prepare(study: Study, workers: Workers, steps: Steps) -> Inputs:
    """Link the register, read the tax and the prices, and build the panel: whichever the study has."""
    if study.register is None:
        return Inputs(workers, tax=_tax(study, workers, steps))
    feeds = (study.register, study.link, study.aggregate, study.columns, *named_columns(study))
    register = steps(_REGISTER, feeds, partial(linked_register, study, workers))
    refuse_faults(study, register)
    tax = _tax(study.model_copy(update={"tax": tuple(map(register.labels.applied, study.tax))}), workers, steps)
    prices = steps("prices", (study.prices,), lambda _: Prices.read(study.prices, register, workers), ["register"])
    if study.panel is None or tax is None:
        return Inputs(workers, register, tax, prices, specs=study.analyses, min_cell=study.disclosure.min_cell)

    def built(options: PanelOptions) -> Panel:
        build = partial(build_panel, register, tax, prices, options, workers)
        return steps(_PANEL, (options, *law_feeds(study)), build, [_REGISTER, "prices"])

    with with_warnings([*register.warnings, *tax.warnings, *prices.warnings], EmptyPanelError):
        panel = panel_of(study, register, built)
    return Inputs(workers, register, tax, prices, panel, specs=study.analyses, min_cell=study.disclosure.min_cell)


def overview(study: Study, inputs: Inputs, steps: Steps) -> Overview:
    if (register := inputs.register) is None:
        return Overview()
    return steps(
        _OVERVIEW,
        (study.panel and study.panel.where, study.disclosure, *law_feeds(study)),
        lambda _: overview_of(study, register, inputs.tax, inputs.prices, inputs.workers),
        [_REGISTER, "prices"],
    )


def law_feeds(study: Study) -> tuple[object, ...]:
    # A Python function can read anything, so only the user's `version` can vouch for its last answers.
    unknowable = any(layer.calculator not in (None, TAXSIM) and not layer.version for layer in study.tax)
    return study.tax, study.margins, uuid.uuid4().hex if unknowable else None


def _tax(study: Study, workers: Workers, steps: Steps) -> Tax | None:
    if not study.tax:
        return None
    read = partial(
        Tax.read, study.tax, study.register.income if study.register else "", study.margins, study.definitions
    )
    if any(layer.calculator or layer.base or layer.divisor for layer in study.tax):
        return read()
    # Plain schedules are small, but checking them loads pandera, which would double the start-up of a second run.
    return steps(
        "schedules",
        (study.tax, study.register and study.register.income, study.margins, study.definitions),
        lambda _: read(),
    )
