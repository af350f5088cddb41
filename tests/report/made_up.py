"""Findings made from counts that a test chooses, and ways to read the release that they give."""

import json

import numpy as np
import polars as pl

from eti_panel.engine.samples import Flow
from eti_panel.findings import Chart, Finding, Mark, Regression, Table
from eti_panel.options.disclosure import DisclosureOptions
from eti_panel.report.disclosure.control import control
from eti_panel.report.record import RunRecord
from eti_panel.report.release import write_release


def histogram(counts, name="top", group=None, window=(0, 0), width=100, first=None, years=None, degree=2):
    """A bunching finding from counts by year and bin. Each row is another person."""
    counts = np.atleast_2d(counts)
    first = -(counts.shape[1] // 2) if first is None else first
    bins = np.arange(counts.shape[1]) + first
    years = range(2001, 2001 + len(counts)) if years is None else years
    yearly = pl.DataFrame({"year": np.repeat(years, len(bins)), "bin": np.tile(bins, len(counts))}).with_columns(
        lower=50_000.0 + width * pl.col("bin"),
        upper=50_000.0 + width * (pl.col("bin") + 1),
        count=counts.ravel(),
        persons=counts.ravel(),
    )
    inside, pooled = (window[0] <= bins) & (bins <= window[1]), counts.sum(axis=0)

    def refit(given):
        return {"counterfactual": np.polyval(np.polyfit(bins[~inside], given[~inside], degree), bins)}

    frame = pl.DataFrame({"bin": bins, "count": pooled, "persons": pooled, **refit(pooled)})
    expected = frame["counterfactual"].to_numpy()[inside]
    excess, n = pooled[inside].sum() - expected.sum(), int(counts.sum())
    marks = Mark("bars", "count", "Observed"), Mark("line", "counterfactual", "Counterfactual")
    return Finding(
        name,
        "bunching",
        group or {},
        elasticity=0.0123456789,
        se=0.002,
        ci=(0.008, 0.016),
        n=n,
        persons=n,
        fields={"excess_mass": excess, "normalized_excess": excess / (expected.mean() or 1), "window": list(window)},
        sample=Flow().then("in range", n),
        tables=(Table("bins", "Pooled bins", frame, "persons", ("bin",), counts=("count",), refit=refit),),
        charts=(Chart("bins", "Incomes around the kink", "bin", marks, "Bin", "Count", (0,), window),),
        bins=yearly,
        bin_sums={"excess_mass": window},
    )


def regression(name="panel", group=None, n=5000, persons=None, **more):
    given = {
        "elasticity": 0.4,
        "se": 0.05,
        "ci": (0.3, 0.5),
        "fields": {"first_stage_f": 250.5, "clusters": persons or n},
        "sample": Flow().then("pairs", n),
        "counts": ("clusters",),
    }
    return Finding(name, "iv", group or {}, n=n, persons=n if persons is None else persons, **given | more)


def model(name="panel", terms=None, rows=None, **more):
    """A regression with coefficients, given as name: (estimate, standard error), on 30 clusters."""
    terms = terms or {"dlog_ntr": (0.4, 0.05), "married": (-0.02, 0.011)}
    rows = rows or {"Instrument": "Synthetic", "Controls": "married", "Fixed effects": "year", "Weights": "None"}
    coefficients = {term: {"estimate": estimate, "se": se} for term, (estimate, se) in terms.items()}
    (elasticity, se), *_ = terms.values()
    errors = np.array([se for _, se in terms.values()])
    covariance = np.outer(errors, errors) * (0.3 + 0.7 * np.eye(len(errors)))
    fields = {"clusters": {"pid": 30}, "coefficients": coefficients, "first_stage_f": 250.5}
    ci = (elasticity - 2.045229642132703 * se, elasticity + 2.045229642132703 * se)
    found = Regression(29, covariance, rows)
    return regression(name, elasticity=elasticity, se=se, ci=ci, fields=fields, regression=found, **more)


def record(*findings, min_cell=10, dominance=None, **more):
    return RunRecord(findings, DisclosureOptions(min_cell=min_cell, dominance=dominance), **more)


def controlled(*findings, **more):
    return control(record(*findings, **more))


def released(folder, *findings, **more):
    """Write a release into a new folder, and return its results.json."""
    write_release(record(*findings, **more), folder)
    return json.loads((folder / "results.json").read_text(encoding="utf-8"))
