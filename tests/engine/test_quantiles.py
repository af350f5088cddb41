import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eti_panel.engine.partitions import Store
from eti_panel.engine.quantiles import _Few, _inside, quantiles
from eti_panel.engine.workers import Workers


def values(part):
    return {"x": part.read(["x"])["x"].to_numpy()}


def cut(series, cuts):
    return [Store().put("", pl.DataFrame({"x": piece})) for piece in np.split(series, cuts)]


@given(st.integers(0, 10**6), st.integers(1, 30_000), st.integers(0, 12), st.sampled_from([0, 1, 8]), st.booleans())
def test_quantiles_are_numpys_however_the_values_are_cut(seed, size, cuts, digits, ordered):
    rng = np.random.default_rng(seed)
    series = rng.normal(size=size).round(digits)
    parts = cut(np.sort(series) if ordered else series, np.sort(rng.integers(0, size, cuts)))
    probabilities = [0, 0.1, 1 / 3, 0.5, 0.999, 1]
    found = quantiles(Workers(), parts, values, probabilities)["x"]
    np.testing.assert_allclose(found, np.quantile(series, probabilities), rtol=1e-13, atol=1e-15)


def test_only_a_sliver_of_the_values_comes_back(monkeypatch):
    returned = []

    def counting(*arguments):
        pieces = _inside(*arguments)
        returned.extend(len(own.ordinals) for own in pieces.values() if isinstance(own, _Few))
        return pieces

    monkeypatch.setattr("eti_panel.engine.quantiles._inside", counting)
    quantiles(Workers(), cut(np.random.default_rng(0).normal(size=400_000), 8), values, [0.5])
    assert 0 < sum(returned) < 1_000


def test_a_series_without_values_is_left_out():
    assert quantiles(Workers(), cut(np.zeros(0), 1), values, [0.5]) == {}


@pytest.mark.parametrize(
    "make",
    [
        lambda normal: normal * 1e300,
        lambda normal: np.append(1 + 1e-13 * normal, [-1e9, 1e9]),
        lambda normal: np.where(normal < 1, 0.0, normal) * np.sign(normal),
        lambda normal: np.full(len(normal), -7.0),
    ],
    ids=["vast", "crowded", "zeros of both signs", "constant"],
)
def test_full_bins_are_opened_until_the_quantile_is_exact(make):
    series, probabilities = make(np.random.default_rng(0).normal(size=100_000)), [0, 0.25, 0.5, 0.9, 1]
    found = quantiles(Workers(), cut(series, [10, 50_000]), values, probabilities)["x"]
    np.testing.assert_allclose(found, np.quantile(series, probabilities), rtol=1e-15)
