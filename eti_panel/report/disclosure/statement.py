"""What the release tells the person who checks it."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import Any

from eti_panel.hints import counted, quoted
from eti_panel.options.disclosure import DisclosureOptions
from eti_panel.report.estimate import Estimate
from eti_panel.report.results import Results
from eti_panel.report.summaries import by_name


def statement(
    results: Results, rules: DisclosureOptions, visible: Sequence[str], close: Sequence[Sequence[str]]
) -> dict[str, Any]:
    """It does not say which blank cells are the small ones. `close` holds analyses that differ by few people."""
    least = rules.min_cell
    return {
        "min_cell": least,
        "dominance": rules.dominance,
        "rules": [
            f"At least {least} distinct persons stand behind each bin, table row, point and estimate. Smaller ones "
            "are blank, as are empty bins, and the label of a smaller group is withheld."
            if least > 1
            else "With `min_cell = 1` nothing is suppressed for being small: a cell may describe one person.",
            "Further counts are blank where a small one would follow from a total, a pooled table or the bins of "
            "another analysis in this release, and so are means that rest on almost the same people as another's. "
            "Estimates use the full counts.",
            f"A mean or total is blank where one person holds more than {rules.dominance * 100:g}% of it."
            if rules.dominance
            else "No dominance rule was applied.",
            "No minimum, maximum or single person's value is released. Figures show only what the tables hold. Where "
            "a bin is blank, the counterfactual shown is fitted without its count.",
            "A median is the rounded mean of the incomes in the middle. The shares of people by bracket or without an "
            "income are rounded, and blank where they or the rest would stand for too few.",
            "The study is quoted without its comments, its absolute paths or the values that it compares with an id.",
            "The rows that a sample rule drops are counted exactly, however few. A small loss to a `where` is merged "
            "with the next large one, if there is one.",
        ],
        "suppressed": list(_suppressed(results)),
        "to_check": [
            *(f"The step '{step}' drops fewer than {least} rows, and the flow shows how many." for step in visible),
            *_near_twins(results, least),
            *(f"Rows of {quoted(names)} rest on almost the same people, so some are blank." for names in close),
            *(
                f"Some bins of '{name}' are blank, but its estimate at full precision depends on them."
                for name, estimates in by_name(results.estimates).items()
                if any(estimate.elasticity is not None and _has_blank_bins(estimate) for estimate in estimates)
            ),
            "Earlier releases from the same data, and the names and conditions that the study gives, are not checked.",
        ],
        "notice": "These rules aid the agency's output check. They do not replace it.",
    }


def _has_blank_bins(estimate: Estimate) -> bool:
    return any(
        table["count"].has_nulls() for table in estimate.tables.values() if {"bin", "count"} <= set(table.columns)
    )


def _near_twins(results: Results, least: int) -> Iterator[str]:
    """The difference between two estimates on almost the same rows says something about the few rows."""
    by_size = defaultdict(list)
    for estimate in results:
        if estimate.n:
            by_size[estimate.kind, estimate.n].append(estimate)
    names = [
        (first.name, second.name)
        for smaller, larger in pairwise(sorted(by_size))
        if smaller[0] == larger[0] and larger[1] - smaller[1] < least
        for first, second in product(by_size[smaller], by_size[larger])
        if first.name != second.name and all(first.group.get(key, code) == code for key, code in second.group.items())
    ]
    for one, other in dict.fromkeys(names):
        yield f"The samples of '{one}' and '{other}' differ in size by fewer than {least} rows."


def _suppressed(results: Results) -> Iterator[str]:
    if blank := sum(step["rows"] is None for step in results.sample):
        yield f"Sample flow: {counted(blank, 'count')}."
    years, links = results.linkage["years"], results.linkage["links"]
    blank = sum(value is None for row in (*years, *links) for value in row.values()) - 2 * bool(years)
    if blank:
        yield f"Linkage account: {counted(blank, 'value')}."
    for name, estimates in by_name(results.estimates).items():
        tally = Counter[str]()
        for estimate in estimates:
            tally["estimate"] += estimate.withheld and None not in estimate.group.values()
            tally["yearly bin"] += 0 if estimate.bins is None else estimate.bins["count"].null_count()
            tally["table row"] += sum(estimate._display.blank_rows.values())
            tally["sample size"] += estimate.n is None and not estimate.withheld
            tally["flow count"] += sum(step["rows"] is None for step in estimate.sample)
        parts = [counted(count, noun) for noun, count in tally.items() if count]
        parts += ["one or more groups"] * any(
            estimate.withheld and None in estimate.group.values() for estimate in estimates
        )
        changed = dict.fromkeys(
            field for estimate in estimates if not estimate.withheld for field in estimate._display.changed_fields
        )
        parts += [f"all or part of {', '.join(f'`{field}`' for field in changed)}"] * bool(changed)
        if parts:
            yield f"{name}: {', '.join(parts)}."
