"""Whether an instrument that is built on base-year income can be trusted."""

import re
from dataclasses import asdict, dataclass

import numpy as np

from eti_panel.engine.levels import Key, add_by
from eti_panel.engine.partitions import YEAR
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.iv.bunchers import WIDTH, kink_bias
from eti_panel.estimators.iv.student import critical_t
from eti_panel.methods.iv.cautions import WEAK_F
from eti_panel.methods.iv.checks.added import added_meat
from eti_panel.methods.iv.checks.verdict import LEAST_MOVE, SIGNIFICANCE, Verdict, p_text
from eti_panel.methods.iv.models import Model
from eti_panel.methods.iv.options import IvOptions, lag_of
from eti_panel.methods.iv.sample import Block, Rows
from eti_panel.methods.iv.solution import Solution
from eti_panel.methods.iv.tallies import Count, Counted, used_part
from eti_panel.methods.iv.terms import log_net_of_tax, numbers
from eti_panel.panel.columns import RATE
from eti_panel.panel.panel import Panel

BASE_RATE = "base_rate_test"
LAGGED = "lagged_estimate"
_FEWEST_PERSONS = 100
"""Behind a lagged estimate that a warning quotes."""
_BINS = 500
_CLEAR_BUNCHING = 3
_LEAST_KINK_BIAS = 0.02


@dataclass(frozen=True)
class KinkTally:
    """The sums that `kink_bias` needs, in fine bins of base-year income for each year."""

    model: int
    influence: Floats
    years: range
    center: float
    """Of log income."""
    columns: Key = (YEAR, "log_income", RATE)

    def on(self, rows: Rows) -> Count:
        year, income = numbers(rows.frame, YEAR), numbers(rows.frame, "log_income")
        log_net = log_net_of_tax(rows.frame, RATE)
        (influence,), sums = used_part(self.influence[None]), np.zeros((4, len(self.years) * _BINS))
        lowest = round(self.center) - _BINS * WIDTH / 2

        def count(block: Block, values: Floats) -> Counted:
            bins = ((income[block.rows] - lowest) / WIDTH).clip(0, _BINS - 1).astype(np.int64)
            bins += (year[block.rows].astype(np.int64) - self.years[0]) * _BINS
            series = [
                np.ones(len(bins)),
                block.weights,
                log_net[block.rows],
                influence @ values[: len(influence)],
            ]
            add_by(sums, bins, np.array(series) * block.weights)
            return {("kinks", self.model): sums.reshape(4, -1, _BINS)} if block.last else {}

        return count


def is_on_base_year(spec: IvOptions) -> bool:
    """Beside a lag, the J test makes the comparison."""
    return "synthetic" in spec.instrument and not any(map(lag_of, spec.instrument)) and spec.method == "2sls"


def lag_to_compare(panel: Panel) -> int:
    """The shortest lag of two years or more, or else 1; 0 where the panel has none."""
    lags = [int(found[1]) for name in panel.parts[0].columns if (found := re.fullmatch(r"z_lag(\d+)", name))]
    return min(lags, key=lambda lag: (lag < 2, lag), default=0)


def of_base_year(model: Model, solution: Solution, panel: Panel, national: bool, min_cell: int) -> Verdict:
    """`national`: most of the instrument's variation lies between people who face the same law."""
    if not is_on_base_year(model.case.spec):
        return Verdict()
    lag = lag_to_compare(panel)
    found = _against_the_lag(solution, lag, min_cell) + _of_bunchers(solution) + _of_base_rate(model, solution)
    evidence = list(found.warnings)
    if national and not lag:
        evidence.append(
            "Its variation comes from comparing income levels, where mean reversion can pass for a response, and the "
            "panel has no lagged instrument to check it against."
        )
    if not evidence:
        return found
    remedy = f'instrument = "lag{lag or 2}" with income_control_lag = {lag or 2}'
    remedy = f"Use {remedy}." if lag else f"Set lags = [2] in [panel], and use {remedy}."
    return Verdict(
        found.fields, (" ".join(["The instrument is built on base-year income.", *evidence, remedy]),), found.support
    )


def _against_the_lag(solution: Solution, lag: int, min_cell: int) -> Verdict:
    lagged = solution.lagged
    if not (lagged and lagged.inference and lagged.meat and lagged.absorbed):
        return Verdict()
    (estimate, _, margin), (other, se, other_margin) = _estimate(solution), _estimate(lagged)
    persons = lagged.absorbed.moments.persons
    telling = lagged.inference.effective_f(lagged.meat) >= WEAK_F and persons >= max(_FEWEST_PERSONS, min_cell)
    disagrees = telling and abs(estimate - other) > max(margin, other_margin, LEAST_MOVE)
    evidence = f"A lagged instrument gives {other:.2f}, and neither estimate lies in the other's interval."
    field = {"instrument": f"lag{lag}", "estimate": other, "se": se}
    return Verdict({LAGGED: field}, (evidence,) * disagrees, {(LAGGED,): persons})


def _estimate(solution: Solution) -> tuple[float, float, float]:
    """With its standard error, and half the width of its interval."""
    assert solution.inference and solution.meat
    se = float(solution.inference.standard_errors(solution.meat)[0][0])
    return float(solution.inference.fit.coefficients[0]), se, critical_t(solution.meat.clusters - 1) * se


def _of_bunchers(solution: Solution) -> Verdict:
    if (sums := solution.sums.get(("kinks", solution.number))) is None:
        return Verdict()
    bias = kink_bias(sums)
    evidence = (
        "People bunch at the kinks in the base year, so the instrument puts many of them in the wrong bracket. That "
        f"alone makes the elasticity at least {abs(bias.share):.0%} too {'small' if bias.share < 0 else 'large'}; "
        "`kink_distance` in [panel] leaves them out."
    )
    return Verdict(warnings=(evidence,) * (bias.t > _CLEAR_BUNCHING and abs(bias.share) > _LEAST_KINK_BIAS))


def _of_base_rate(model: Model, solution: Solution) -> Verdict:
    """Base-year income holds the response to that year's rate, so a control for it mistakes that for a shock."""
    assert solution.inference
    rate = solution.added.get(BASE_RATE)
    if rate is None or (test := rate.all_zero(added_meat(BASE_RATE, solution, model.sample))) is None:
        return Verdict({BASE_RATE: None})
    move = abs(rate.wider.coefficients[0] - solution.inference.fit.coefficients[0])
    evidence = (
        f"The base year's tax rate predicts growth ({p_text(test.p_value)}), so the income control has not taken out "
        f"mean reversion. Allowing for that rate moves the elasticity by {move:.2f}."
    )
    return Verdict({BASE_RATE: asdict(test)}, (evidence,) * bool(test.p_value < SIGNIFICANCE and move > LEAST_MOVE))
