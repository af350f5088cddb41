import numpy as np
import polars as pl
import pytest

from eti_panel.engine.partitions import Store
from eti_panel.engine.weighted_quantiles import weighted_quantiles
from eti_panel.engine.workers import Workers

SHARES = [0, 0.1, 0.25, 0.5, 0.9, 1]
DRAWS = {
    "normal": lambda rng, size: rng.normal(size=size),
    "ties": lambda rng, size: rng.integers(-2, 3, size).astype(float),
    "constant": lambda rng, size: np.full(size, 7.0),
    "wild": lambda rng, size: np.exp(rng.normal(0, 30, size)),
    "adjacent": lambda rng, size: 1 + rng.integers(0, 3, size) * np.finfo(float).eps,
}


def series(part):
    yield "all", *part.read(["value", "weight"]).to_numpy().T


def quantiles(values, weights):
    rows = pl.DataFrame({"value": values, "weight": weights.astype(float)})
    parts = [Store().put("", rows[start::3]) for start in range(3)]
    return weighted_quantiles(Workers(), parts, series, lambda _: SHARES)["all"]


@pytest.mark.parametrize("size", [1, 2, 20, 5001])
@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_they_are_numpys_on_repeated_rows_and_with_any_weights(draw, size):
    rng = np.random.default_rng(size)
    values, times, weights = draw(rng, size), rng.integers(1, 4, size), rng.uniform(0.1, 5, size)
    repeated = np.quantile(np.repeat(values, times), SHARES, method="averaged_inverted_cdf")
    assert quantiles(values, times) == pytest.approx(repeated, rel=1e-14, abs=0)
    assert list(quantiles(values, weights)) == list(np.quantile(values, SHARES, weights=weights, method="inverted_cdf"))
