import numpy as np
import polars as pl
import pytest

from eti_panel.errors import DataError
from eti_panel.options.tax import TaxOptions
from eti_panel.tax.budgets import budget_sets
from eti_panel.tax.system import Tax

GRID = np.linspace(0, 1000, 21)


def schedule(*rows, by=()):
    columns = ["year", *by, "lower", "rate", "lump_sum"][: len(rows[0])]
    return {"schedule": pl.DataFrame(rows, schema=columns, orient="row"), "by": by}


def build(layers, deflator=1.0, **columns):
    tax = Tax.read([TaxOptions.parse(layer) for layer in layers], "income")
    frame = pl.DataFrame(columns or {"income": [1.0]}).with_columns(year=2000)
    return budget_sets(tax, frame, np.full(frame.height, deflator), GRID)


def segments(budgets, which=0):
    """Each segment's start, slope and virtual income."""
    cells = np.column_stack([budgets.knots[which, :-1], budgets.slope[which], budgets.virtual[which]])
    cells = cells[np.diff(budgets.knots[which]) > 0].round(9)
    return cells[np.diff(cells[:, 1], prepend=9) != 0].tolist()


def test_layers_add_up_to_different_numbers_of_segments_in_real_terms():
    national = schedule((2000, 50, 0.2), (2000, 200, 0.4))
    local = schedule((2000, "a", 0, 0.1), (2000, "b", 0, 0.0), (2000, "b", 100, 0.3), by=("town",))
    codes, budgets = build([national, local], deflator=2.0, town=["a", "b", "a"])
    assert codes[0] == codes[2]
    assert segments(budgets, codes[0]) == [[0, 0.9, 0], [100, 0.7, 20], [400, 0.5, 100]]
    assert segments(budgets, codes[1]) == [[0, 1, 0], [100, 0.8, 20], [200, 0.5, 80], [400, 0.3, 160]]


@pytest.mark.parametrize(
    ("rows", "hull", "income", "linearized"),
    [
        # A benefit that is phased out.
        ([(0, 0.6, 0), (100, 0.2, 0), (200, 0.5, 0)], [[0, 0.6, 0], [200, 0.5, 20]], 100, [0.8, -40, 20]),
        # A notch, whose threshold is itself spared.
        ([(0, 0.2, 0), (200, 0.2, 80)], [[0, 0.8, 0], [200, 0.7, 20]], 600, [0.8, -80, 40]),
        # A credit for reaching an income.
        ([(0, 0.2, 0), (200, 0.2, -40)], [[0, 1, 0], [200, 0.8, 40]], 100, [0.8, 0, 20]),
        # A grant for everyone.
        ([(-1, 0.0, -30), (0, 0.5, 0)], [[0, 0.5, 30]], 0, [0.5, 30, 0]),
    ],
)
def test_a_budget_gets_its_convex_hull_and_keeps_its_true_frontier(rows, hull, income, linearized):
    codes, budgets = build([schedule(*[(2000, *row) for row in rows])])
    assert segments(budgets) == hull
    assert np.ravel(budgets.linearize(codes, np.array([income]))) == pytest.approx(linearized)


def test_a_calculator_is_traced_with_its_other_amounts_held_fixed():
    def joint(rows):
        return 0.4 * np.maximum((rows["income"] + rows["spouse"]).to_numpy() - 500, 0)

    layers = [{"calculator": joint, "money": "spouse"}, schedule((2000, 0, 0.1))]
    codes, budgets = build(layers, income=[10.0, 0.0, 700.0], spouse=[100.0, 100.0, 600.0])
    assert codes[0] == codes[1]
    assert segments(budgets, codes[0]) == [[0, 0.9, 0], [400, 0.5, 160]]
    assert segments(budgets, codes[2]) == [[0, 0.5, -40]]


def test_rates_of_100_percent_are_refused():
    with pytest.raises(DataError, match="100% or more in 2000"):
        build([schedule((2000, 0, 0.5)), schedule((2000, 300, 0.5))])
    with pytest.raises(DataError, match="in percent"):
        build([{"calculator": lambda rows: rows["income"] * 30}])
