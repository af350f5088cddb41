"""The panel by its definitions, one pair at a time."""

from collections import defaultdict
from functools import cache
from math import exp, log

import numpy as np
import polars as pl

from tests.panel import made
from tests.panel.made import PRICES

brackets = cache(made.brackets)


def rate(year, state, income):
    return ([0] + [own for lower, own in brackets(year, state) if income >= lower])[-1]


def due(year, state, income):
    own = brackets(year, state)
    uppers = [lower for lower, _ in own[1:]] + [np.inf]
    return sum(r * max(min(income, upper) - lower, 0) for (lower, r), upper in zip(own, uppers, strict=True))


def real(amount, year):
    return amount * PRICES[2005] / PRICES[year]


def logged(amount):
    return log(amount) if amount > 0 else None


def less(a, b):
    return None if a is None or b is None else a - b


def budget(year, state, source, options, real_income=None):
    """The three measures in `year`, at the real amounts of the row `source`."""
    income = (real_income or real(source["income"], source["year"])) / real(1, year)
    other = real(source["other"], source["year"]) / real(1, year) if options.get("nonlabor_income") else 0
    marginal, kept = rate(year, state, income), other - due(year, state, income)
    found = {
        "ntr": log(1 - marginal),
        "virtual": logged(real(kept + marginal * income, year)),
        "net": logged(real(kept + income, year)),
    }
    return {name: found[name] for name in ["ntr", *options.get("income_effects", [])]}


def instrument(source, start, finish):
    return {f"z_{name}_{source}".replace("_ntr", ""): less(finish[name], start[name]) for name in start}


def percentiles(rows, share, where, weight):
    people = [row for row in rows if row["income"] > 0 and where(row)]
    return {
        year: np.quantile(
            [row["income"] for row in people if row["year"] == year],
            share / 100,
            method="inverted_cdf",
            weights=[row[weight] if weight else 1 for row in people if row["year"] == year],
        )
        for year in {row["year"] for row in people}
    }


def matched(rows, options, where, weight):
    span, find = options.get("span", 3), {(row["pid"], row["year"]): row for row in rows}
    pairs = [(row, find[key]) for row in rows if (key := (row["pid"], row["year"] + span)) in find]
    pairs = [(a, b) for a, b in pairs if a["income"] > 0 and b["income"] > 0 and where(a)]
    for name in options.get("unchanged", []):
        pairs = [(a, b) for a, b in pairs if a[name] == b[name]]
    for name in options.get("advancing", []):
        pairs = [(a, b) for a, b in pairs if b[name] - a[name] in (span - 1, span, span + 1)]
    if "trim_percentile" in options:
        ceiling = percentiles(rows, options["trim_percentile"], where, weight)
        rich = {row["pid"] for row in rows if row["income"] > ceiling[row["year"]]}
        pairs = [(a, b) for a, b in pairs if a["pid"] not in rich]
    if near := options.get("kink_distance"):
        pairs = [
            (a, b)
            for a, b in pairs
            if all(abs(lower / a["income"] - 1) > near for lower, _ in brackets(a["year"], a["state"]))
        ]
    if "min_cell_size" in options:
        cells = groups([a for a, _ in pairs], options.get("cell_size_by", options.get("cell")))
        large = {id(row) for cell in cells if len(cell) >= options["min_cell_size"] for row in cell}
        pairs = [(a, b) for a, b in pairs if id(a) in large]
    pairs = [(a, b) for a, b in pairs if real(a["income"], a["year"]) >= options.get("min_income", 0)]
    if "min_percentile" in options:
        floor = percentiles(rows, options["min_percentile"], where, weight)
        pairs = [(a, b) for a, b in pairs if a["income"] >= floor[a["year"]]]
    return pairs, find


def groups(rows, columns):
    found = defaultdict(list)
    for row in rows:
        found[row["year"], *(row[name] for name in columns)].append(row)
    return list(found.values())


def pair(a, b, find, options):
    t, u, state = a["year"], b["year"], a["state"]
    start, finish = budget(t, state, a, options), budget(u, b["state"], b, options)
    row = a | {f"dlog_{name}": less(finish[name], start[name]) for name in start}
    row |= instrument("synthetic", start, budget(u, state, a, options))
    row["log_income"] = log(real(a["income"], t))
    for name in ["income", *options.get("outcomes", [])]:
        row[f"dlog_{name}"] = less(logged(real(b[name], u)), logged(real(a[name], t)))
    for name in options.get("changes", []):
        row[f"change_{name}"] = less(b[name], a[name])
    for lag in options.get("lags", []):
        if (early := find.get((a["pid"], t - lag))) and early["income"] > 0:
            row |= instrument(f"lag{lag}", budget(t, state, early, options), budget(u, state, early, options))
            row[f"log_income_lag{lag}"] = log(real(early["income"], t - lag))
    if options.get("placebo") and (early := find.get((a["pid"], 2 * t - u))) and early["income"] > 0:
        row["dlog_ntr_before"] = start["ntr"] - budget(early["year"], early["state"], early, options)["ntr"]
        for name in ["income", *options.get("outcomes", [])]:
            row[f"dlog_{name}_before"] = less(logged(real(a[name], t)), logged(real(early[name], early["year"])))
    return row


def add_mid_period(rows, find, options):
    span = options.get("span", 3)
    for rows_of_year in groups(rows, []):
        t = rows_of_year[0]["year"]
        known = [(row, find.get((row["pid"], t + span // 2))) for row in rows_of_year]
        known = [(row, middle) for row, middle in known if middle and middle["income"] > 0]
        controls = options.get("mid_period_controls", [])
        x = np.array([[1, log(real(m["income"], m["year"])), *(row[name] for name in controls)] for row, m in known])
        y = np.array([[row["log_income"], row["log_income"] + row["dlog_income"]] for row, _ in known])
        for (row, middle), own, (first, last) in zip(known, x, x @ np.linalg.lstsq(x, y)[0], strict=True):
            start = budget(t, row["state"], middle, options, exp(first))
            row |= instrument("mid", start, budget(t + span, row["state"], middle, options, exp(last)))
            row["log_income_mid"] = own[1]


def add_cells(rows, options, weight):
    def mean(cell, value):
        known = [row for row in cell if value(row) is not None]
        weights = [row[weight] if weight else 1 for row in known]
        return sum(w * value(row) for w, row in zip(weights, known, strict=True)) / sum(weights) if known else None

    for cell in groups(rows, options["cell"]):
        for row in cell:
            row["log_income_cell"] = log(mean(cell, lambda own: exp(own["log_income"])))
            others = [own for own in cell if own is not row or not options.get("leave_one_out")]
            for stem in ["z", *(f"z_{name}" for name in options.get("income_effects", []))]:
                row[f"{stem}_cell"] = mean(others, lambda own, stem=stem: own[f"{stem}_synthetic"])


def spline(values, pieces, stem="spline"):
    """Null where the value is."""
    values = np.array(values, float)
    knots = np.nanquantile(values, np.arange(1, pieces) / pieces)
    ramps = [values, *(np.maximum(values - knot, 0) for knot in knots), 0]
    return [pl.Series(f"{stem}_{j + 1}", ramps[j] - ramps[j + 1], nan_to_null=True) for j in range(pieces)]


def panel(frame, options, where=lambda row: True, weight=None):
    pairs, find = matched(frame.rows(named=True), options, where, weight)
    rows = [pair(a, b, find, options) for a, b in pairs]
    if options.get("mid_period"):
        add_mid_period(rows, find, options)
    if "cell" in options:
        add_cells(rows, options, weight)
    found = pl.DataFrame(rows, infer_schema_length=None)
    return found.hstack(spline(found["log_income"], options.get("spline_pieces", 10))).sort("pid", "year")
