"""The rows that a table describes, kept in partitions of their own for the passes that follow."""

import uuid
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.keys import GroupKey, split
from eti_panel.engine.partitions import PERSON, SEED, YEAR, Partition, Store, find
from eti_panel.engine.samples import Flow, Sieve
from eti_panel.engine.sums import add_into
from eti_panel.errors import DataError, StudyError
from eti_panel.estimators.arrays import Bools, Ints
from eti_panel.hints import nearest, quoted
from eti_panel.methods.describe.options import MARGINAL_RATE, PANEL, REGISTER, DescribeOptions
from eti_panel.methods.inputs import Inputs, required
from eti_panel.methods.iv.build import build_models
from eti_panel.methods.iv.models import Case
from eti_panel.methods.iv.moments import Job, gather_without_singletons
from eti_panel.methods.iv.options import IvOptions
from eti_panel.methods.iv.sample import MOST_GROUPS, select
from eti_panel.tax.system import Tax

WEIGHT = "__weight"


@dataclass(frozen=True)
class Selected:
    parts: tuple[Partition, ...]
    flow: Flow
    groups: pl.DataFrame
    """The values of `by`, sorted."""
    sizes: list[tuple[int, int]]
    """The rows and the persons of each group."""
    weighted: bool
    words: str


@dataclass(frozen=True)
class _Source:
    spec: DescribeOptions
    weight: str | None
    on_panel: bool
    law: tuple[Tax, str] | None = None
    """With the income that it taxes, where the register needs a marginal rate."""
    model: Job | None = None


def select_rows(spec: DescribeOptions, inputs: Inputs, store: Store) -> Selected:
    source, sources, words = _source(spec, inputs)
    parts, flow, sizes = list[Partition](), Flow(), dict[GroupKey, Ints]()
    for part, more, counted in inputs.workers.map(partial(_select, source, store), sources, "Summary statistics"):
        parts += [part] * bool(part.rows)
        flow += more
        add_into(sizes, counted)
        _require_few(len(sizes), spec)
    if not parts:
        raise DataError(f"[[describe]] '{spec.name}' has nothing to describe: {flow.describe()}.")
    keys = sorted(sizes)
    groups = pl.DataFrame(keys, parts[0].read(spec.by).schema, orient="row") if spec.by else pl.DataFrame()
    counts = [(int(sizes[key][0]), int(sizes[key][1])) for key in keys]
    return Selected(tuple(parts), flow, groups, counts, bool(source.weight), words)


def _source(spec: DescribeOptions, inputs: Inputs) -> tuple[_Source, tuple[Partition, ...], str]:
    models = {other.name: other for other in inputs.specs if isinstance(other, IvOptions)}
    if spec.sample and spec.sample not in (REGISTER, PANEL, *models):
        hint = nearest(spec.sample, [*models, REGISTER, PANEL])
        raise StudyError(f"[[describe]] '{spec.name}': no [[iv]] is named '{spec.sample}'.{hint}")
    if spec.sample == REGISTER or (spec.sample is None and inputs.panel is None):
        register = required(inputs.register, "a register")
        source = _Source(spec, register.weight, on_panel=False)
        if find(MARGINAL_RATE, spec.named()) and not find(MARGINAL_RATE, register.columns):
            source = replace(source, law=(required(inputs.tax, f"a tax, for {MARGINAL_RATE}"), register.income))
        return source, register.parts, "the person-years of the register"
    panel = required(inputs.panel, "a panel")
    source = _Source(spec, panel.weight, on_panel=True)
    if spec.sample not in models:
        return source, panel.parts, "the pairs of the panel, at their base year"
    model = models[spec.sample]
    if model.grid:
        raise StudyError(f"[[describe]] '{spec.name}': '{model.name}' has a grid, and so many samples. Name another.")
    model.check(panel.options)
    built, _ = build_models([Case(model, {}, (0, 0))], panel, replace(inputs, diagnostics=False))
    # Which rows are alone in a fixed-effect level is known only after a pass.
    job = Job(built[0].sample, tuple(built[0].outcome[:1]))
    (gathered,) = gather_without_singletons(inputs.workers, panel.parts, [job])
    return replace(source, model=gathered.job), panel.parts, f"the pairs that '{model.name}' uses, at their base year"


def _select(source: _Source, store: Store, part: Partition) -> tuple[Partition, Flow, dict[GroupKey, Ints]]:
    spec = source.spec
    frame = _read(source, part)
    sieve = Sieve("pairs in the panel" if source.on_panel else "person-years", frame.height)
    if source.model:
        sieve.require(f"used by '{spec.sample}'", _used(source.model, part))
    if spec.where:
        sieve.require(f"where {spec.where}", sql.holds(frame, spec.where))
    if source.weight:
        sieve.require("positive sampling weight", frame[source.weight] > 0)
    for name in spec.by:
        sieve.require_known(frame[name])
    for name in spec.columns:
        if not frame[name].dtype.is_numeric() and frame[name].dtype != pl.Boolean:
            raise StudyError(
                f"[[describe]] '{spec.name}': '{name}' does not hold numbers. Put it in `by`, or describe a column "
                "that is 1 for one of its values and 0 for the others."
            )
    weight = pl.col(source.weight) if source.weight else pl.lit(1.0)
    kept = dict.fromkeys([PERSON, SEED, YEAR, *spec.by, *spec.columns])
    frame = sieve.apply(frame.with_columns(weight.alias(WEIGHT))[[*kept, WEIGHT]])
    _require_few(frame.select(spec.by).n_unique() if spec.by else 1, spec)
    groups = split(frame[[PERSON, *spec.by]], spec.by)
    sizes = {key: np.array([rows.height, rows[PERSON].n_unique()]) for key, rows in groups}
    return store.put(uuid.uuid4().hex, frame), sieve.flow, sizes


def _read(source: _Source, part: Partition) -> pl.DataFrame:
    named = [PERSON, SEED, YEAR, *filter(None, [source.weight]), *source.spec.named()]
    if source.law is None:
        return part.read(named)
    rates = _rates(*source.law, part, source.spec.where)
    spellings = {name for name in named if name.lower() == MARGINAL_RATE}
    return part.read(name for name in named if name not in spellings).with_columns(map(rates.alias, spellings))


def _rates(tax: Tax, income: str, part: Partition, where: str | None) -> pl.Series:
    """Missing where the income or something else that the law reads is, and in the rows that `where` leaves out."""
    frame = part.read([PERSON, YEAR, income, *tax.columns])
    known = np.all([frame[name].is_not_null().to_numpy() for name in (income, *tax.required)], axis=0)
    if where and not find(MARGINAL_RATE, read := sql.columns_in(where)):
        known &= sql.holds(part.read([YEAR, *read]), where).fill_null(False).to_numpy()
    rates, rows = np.full(frame.height, np.nan), frame.filter(known)
    if rows.height:
        rates[known] = tax.on(rows).rate(rows[YEAR].to_numpy(), rows[income].to_numpy())
    return pl.Series(rates, nan_to_null=True)


def _used(model: Job, part: Partition) -> Bools:
    frame = part.read(model.sample.columns(model.terms)).with_row_index("__row")
    used = np.zeros(frame.height, np.bool_)
    for group in select(frame, model.sample, model.singletons, {})[1]:
        used[group.rows["__row"].to_numpy()] = True
    return used


def _require_few(groups: int, spec: DescribeOptions) -> None:
    if groups > MOST_GROUPS:
        raise StudyError(f"[[describe]] takes at most {MOST_GROUPS:,} groups, and `by` = {quoted(spec.by)} makes more.")
