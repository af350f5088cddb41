"""Dekker, Strohmaier and Bosch (2016), Table 1: the polynomial estimator with its automatic window.

Run as `python -m replication.bunching_window [--replications N]`.
"""

import argparse
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.methods.bunching.analysis import estimate
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.inputs import Inputs
from eti_panel.registers.register import Register

ELASTICITY, KINK, LOWER_RATE, BINS = 0.02, 50_000, 0.42, 50
START, END = 20_000, 80_000
"""The support of the triangular distribution, whose mode is at its start. The paper gives neither."""


@dataclass(frozen=True)
class Row:
    label: str
    published: tuple[float, float, float]
    """Bias, its standard deviation, and the share of bunchers in the window."""
    width: float = 100
    friction: float = 142.3
    people: int = 1_000_000
    upper_rate: float = 0.52
    t_value: float = 1.96


ROWS = (
    Row("Baseline", (-0.0001, 0.0003, 0.9892)),
    Row("Width 200", (0, 0.0004, 0.9905), width=200),
    Row("Width 400", (0.0003, 0.0004, 0.99998), width=400),
    Row("Friction 100", (0.0014, 0.0006, 0.9876), friction=100),
    Row("Friction 300", (-0.0067, 0.0005, 0.5956), friction=300),
    Row("Friction 100, t = 1", (0, 0.0007, 0.9917), friction=100, t_value=1),
    Row("Friction 300, t = 1", (-0.0005, 0.0011, 0.9622), friction=300, t_value=1),
    Row("550,000 people", (-0.0006, 0.0011, 0.9606), people=550_000),
    Row("2,050,000 people", (-0.0002, 0.0005, 0.9867), people=2_050_000),
    Row("Rates 42% to 48%", (-0.0008, 0.0013, 0.9466), upper_rate=0.48),
    Row("Rates 42% to 60%", (-0.0002, 0.0004, 0.9887), upper_rate=0.60),
)


def draw(row: Row, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Incomes, and who bunches. Only the people who can end up in a bin are drawn."""
    fall = ((1 - row.upper_rate) / (1 - LOWER_RATE)) ** ELASTICITY
    reach = (BINS + 1) * row.width
    richer = ((END - np.array([(KINK + reach) / fall, KINK - reach])) / (END - START)) ** 2
    share_richer = rng.uniform(*richer, rng.binomial(row.people, richer[1] - richer[0]))
    potential = END - (END - START) * np.sqrt(share_richer)
    income = np.minimum(potential, np.maximum(KINK, potential * fall))
    bunches = income == KINK
    income[bunches] += rng.normal(0, row.friction, bunches.sum())
    return income, bunches


def replicate(row: Row, seed: int) -> tuple[float, float, bool, float]:
    """The error, the standard error, whether the interval covers, and the share of bunchers in the window."""
    income, bunches = draw(row, np.random.default_rng([seed, ROWS.index(row)]))
    frame = pl.DataFrame({"id": np.arange(len(income)), "income": income}).with_columns(year=pl.lit(2013, pl.Int64))
    keys = {"kink": KINK, "rates": [LOWER_RATE, row.upper_rate], "width": row.width, "range": [-BINS, BINS]}
    spec = BunchingOptions.parse({"name": "top", "t_value": row.t_value, "seed": seed, **keys})
    (found,) = estimate([spec], Inputs(register=Register.trusted(frame, "id", "income"), diagnostics=False))
    bins, (low, high) = np.round((income[bunches] - KINK) / row.width), found.fields["window"]
    covers = found.ci[0] <= ELASTICITY <= found.ci[1]
    return found.elasticity - ELASTICITY, found.se, covers, np.mean((bins >= low) & (bins <= high))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--replications", type=int, default=200, help="for each row; the baseline gets six times as many"
    )
    replications = parser.parse_args().replications
    print("| Design | Bias | Paper | SD | Paper | Bunchers in window | Paper | Mean SE | Coverage |")
    print("|---|" + "---:|" * 8)
    for row in ROWS:
        seeds = range(replications * (6 if row is ROWS[0] else 1))
        error, se, covers, held = np.array([replicate(row, seed) for seed in seeds]).T
        bias, spread, share = row.published
        print(
            f"| {row.label} | {error.mean():.5f} | {bias:.4f} | {error.std(ddof=1):.4f} | {spread:.4f} "
            f"| {held.mean():.1%} | {share:.1%} | {se.mean():.4f} | {covers.mean():.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
