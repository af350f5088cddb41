"""The plain counts of a release: flows, sample sizes and the linkage account."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import pairwise
from typing import Any

from eti_panel.engine.samples import Flow
from eti_panel.estimators.arrays import Bools
from eti_panel.registers.account import Account
from eti_panel.report.disclosure.entries import Entry
from eti_panel.report.disclosure.ledger import Ledger
from eti_panel.report.disclosure.masking import Mask


def enter_flow(flow: Flow, sizes: Collection[int], ledger: Ledger) -> list[str]:
    """Enter the steps, and return the `where` steps whose small loss stays visible.

    That a few rows lack a value describes nobody, but a `where` can be aimed at anyone. Its small loss is folded into
    the next large one, unless that would hide one of the sample `sizes`.
    """
    rows = [left for _, left in flow.steps]
    visible = []
    for place, (step, left) in enumerate(flow.steps):
        ledger.count(left)
        if place and step.startswith("where ") and 0 < rows[place - 1] - left < ledger.min_cell <= left:
            close = [later for later in rows[place:] if 0 <= left - later < ledger.min_cell]
            if rows[-1] in close or any(later in sizes for later in close):
                visible.append(step)
            else:
                for later in close:
                    ledger.count(later, sensitive=True)
    return visible


def described(analysis: Sequence[Entry]) -> list[int]:
    """The counts that a table of summary statistics gives: each variable's in each group, and in all together."""
    counts = [entry.finding.tables[0].frame["n"].to_list() for entry in analysis if entry.described]
    return [count for variable in zip(*counts, strict=True) for count in (*variable, sum(variable))]


def enter_groups(analyses: Iterable[Sequence[Entry]], elsewhere: Collection[int], ledger: Ledger) -> None:
    """The counts of an analysis's groups add up, step by step. That matters when the total is released too."""
    columns = []
    for groups in (margin for analysis in analyses for margin in _margins(analysis)):
        steps = [dict(entry.finding.sample.steps) for entry in groups]
        found = [[entry.finding.n for entry in groups]]
        found += [
            [flow.get(step, 0) for flow in steps] for step in dict.fromkeys(name for flow in steps for name in flow)
        ]
        columns += [(groups, rows) for rows in dict.fromkeys(map(tuple, found))]
    totals = Counter(sum(rows) for rows in {rows for _, rows in columns})
    for groups, rows in columns:
        if sum(map(bool, rows)) > 1 and (sum(rows) in elsewhere or totals[sum(rows)] > 1):
            parts = [ledger.count(count, entry.withheld) for count, entry in zip(rows, groups, strict=True)]
            ledger.equate([ledger.count(sum(rows))], parts)


def _margins(analysis: Sequence[Entry]) -> Iterator[list[Entry]]:
    """The groups that differ only in one key, or only in the first few: those of `by` come before a grid's."""
    keys = tuple(analysis[0].finding.group)
    for varied in dict.fromkeys([*((key,) for key in keys), *(keys[: end + 1] for end in range(len(keys)))]):
        margins = defaultdict(list)
        for entry in analysis:
            margins[tuple(value for key, value in entry.finding.group.items() if key not in varied)].append(entry)
        yield from margins.values()


def enter_account(account: Account, ledger: Ledger) -> None:
    for counts in ([year.rows_read for year in account.years], [year.persons for year in account.years]):
        ledger.equate([ledger.count(sum(counts))], [ledger.count(count) for count in counts])
    for year in account.years:
        # They differ by a few faulty rows at most, so one would give the other away.
        if year.persons and year.persons != year.rows_read:
            ledger.equate([ledger.count(year.rows_read)], [ledger.count(year.persons)])
    for link in account.links:
        ledger.count(link.matched)


def shown(rows: int, ledger: Ledger, hidden: Bools) -> int | None:
    return None if hidden[ledger.count(rows)] else int(rows)


def released_account(account: Account, ledger: Ledger, hidden: Bools, mask: Mask) -> dict[str, list[dict[str, Any]]]:
    years: list[dict[str, Any]] = [asdict(year) for year in account.years]
    for year in years:
        year.update({name: shown(year[name], ledger, hidden) for name in ("rows_read", "persons")})
    for before, year in pairwise(years):
        # Entry less exit is the change in persons, so the two are hidden together.
        if None in (before["persons"], year["persons"]) or any(
            0 < count < ledger.min_cell
            for count in (year["entered"], year["exited"], year["persons"] - year["entered"])
        ):
            year.update(entered=None, exited=None)
    links: list[dict[str, Any]] = [asdict(link) | {"link": mask(link.link)} for link in account.links]
    for link in links:
        if shown(link["matched"], ledger, hidden) is None:
            link.update(matched=None, match_rate=None, not_found=None)
    return {"years": years, "links": links}
