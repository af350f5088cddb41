"""Where the sample rejects the paper's model, the flexible one finds the elasticity, or says why it cannot."""

import numpy as np
import polars as pl
import pytest

from tests.methods.indirect.support import (
    PAPER,
    covers,
    fit,
    log_normal,
    pareto_tailed,
    responding,
    schedule,
    warns,
    z_score,
)

KINK = schedule((40_000, 0.5))
INCOME, PID = pl.col("income"), pl.col("pid")


def set_aside_alone(found):
    return found.fields["distribution"] == "local" and len(found.warnings) == 1 and warns(found, "near the kinks alone")


def test_a_kink_far_out_in_a_pareto_tail():
    tax = schedule((230_000, 0.5))
    frame = responding(pareto_tailed(60_000), tax)
    found = fit(frame, tax)
    assert covers(found, 0.4) and found.ci[0] > 0.3 and set_aside_alone(found)
    assert found.fields["j_test"]["p_value"] < 0.01
    assert "flexible" in found.specification
    chosen = fit(frame, tax, distribution="local")
    assert (chosen.elasticity, chosen.warnings) == (found.elasticity, ())
    assert chosen.fields["j_test"]["p_value"] > 0.001


def test_inert_people_at_a_notch():
    tax = schedule((40_000, 0.3, 4000))
    found = fit(responding(log_normal(20_000), tax, share=0.4), tax)
    assert found.elasticity == pytest.approx(0.4, rel=0.05)
    assert found.fields["inert_share"] == pytest.approx(0.6, abs=0.03)
    assert set_aside_alone(found)


def test_inert_people_whom_the_j_test_misses():
    tax = schedule((40_000, 0.3, 400))
    frames = [responding(log_normal(10_000, seed=seed), tax, share=0.15) for seed in range(3)]
    pairs = [(frame, fit(frame, tax, distribution="normal")) for frame in frames]
    missed = [(frame, normal) for frame, normal in pairs if normal.fields["j_test"]["p_value"] > 0.01]
    assert missed
    for frame, normal in missed:
        found = fit(frame, tax)
        assert z_score(normal, 0.4) < -4 and abs(z_score(found, 0.4)) < 3
        assert warns(found, "leaves nobody in the dominated range")


def test_a_notch_that_everybody_heeds_keeps_the_papers_model():
    tax = schedule((40_000, 0.3, 4000))
    frame = responding(log_normal(10_000), tax)
    found = fit(frame, tax)
    assert (found.elasticity, found.warnings) == (fit(frame, tax, **PAPER).elasticity, ())


def test_a_notch_that_nobody_heeds_shows_no_elasticity():
    tax = schedule((40_000, 0.3, 4000))
    found = fit(responding(pareto_tailed(5000), tax, share=0), tax)
    assert (found.elasticity, found.fields["converged"]) == (None, False)
    assert warns(found, "no hole above the notch")


@pytest.mark.parametrize(
    ("change", "end"),
    [
        (lambda frame: frame.filter((INCOME > 34_000) | (PID % 2000 == 0)), "bottom"),
        (lambda frame: frame.filter((INCOME > 34_000) | (PID % 5 == 0)), "bottom"),
        (lambda frame: frame.with_columns(INCOME.clip(upper_bound=47_000)), "top"),
    ],
    ids=["a few below a floor", "voluntary filers", "top-coded"],
)
def test_incomes_that_stop_short_near_the_kink(change, end):
    found = fit(change(responding(log_normal(30_000), KINK)), KINK)
    assert found.elasticity == pytest.approx(0.4, rel=0.08)
    assert covers(found, 0.4)
    assert warns(found, f"stop short at the {end},")


def test_a_permanent_share_near_one():
    """The same people then bunch every year, so four years tell little more than one."""
    mobile, stuck = (
        fit(responding(log_normal(30_000, share), KINK), KINK, process="ma1", distribution=distribution)
        for share, distribution in ((0.3, "local"), (0.999, "auto"))
    )
    assert covers(stuck, 0.4) and set_aside_alone(stuck)
    assert stuck.fields["parameters"]["phi"]["estimate"] ** 2 == pytest.approx(0.999, abs=0.001)
    assert stuck.elasticity - stuck.ci[0] > 1.15 * (mobile.elasticity - mobile.ci[0])


def test_blur_and_heaping_at_the_kink():
    frame = responding(pareto_tailed(60_000), KINK, 0.1, noise=0.015)
    rounded = (INCOME / 2000).round().clip(1) * 2000
    found = fit(frame.with_columns(income=pl.when(PID % 10 == 0).then(rounded).otherwise(INCOME)), KINK)
    assert covers(found, 0.1) and found.ci[0] > 0.07
    (row,) = found.tables[1].frame.to_dicts()
    assert [row["noise"], row["rounding_share"]] == pytest.approx([0.015, 0.1], rel=0.25)


def test_a_heap_at_a_round_kink_is_no_response():
    frame = responding(log_normal(10_000), KINK, 1e-9)
    assert fit(frame, KINK).fields["distribution"] == "normal"
    rounded = (INCOME / 5000).round().clip(1) * 5000
    heaped = frame.with_columns(income=pl.when(PID % 25 == 0).then(rounded).otherwise(INCOME))
    normal, found = fit(heaped, KINK, distribution="normal"), fit(heaped, KINK)
    assert normal.ci[0] > 0 and normal.fields["j_test"]["p_value"] > 0.01
    assert covers(found, 0) and warns(found, "takes round incomes for bunching")


def test_a_skewed_distribution_is_not_taken_for_heavy_noise():
    from scipy.special import gammaincinv, ndtr

    frame = responding(np.log(20_000 * gammaincinv(2, ndtr((log_normal(30_000) - 10.5) / 0.55))), KINK, 0.2, noise=0.02)
    assert covers(fit(frame, KINK), 0.2)


def test_a_given_noise_is_held_and_widens_the_window():
    found = fit(responding(pareto_tailed(60_000), KINK, noise=0.08), KINK, noise=0.08)
    assert found.fields["parameters"]["noise"]["estimate"] == pytest.approx(0.08)
    assert covers(found, 0.4) and found.ci[0] > 0.2


def test_thresholds_far_apart_are_combined_and_compared():
    tax, potential = schedule((25_000, 0.45), (70_000, 0.6)), pareto_tailed(40_000)
    found = fit(responding(potential, tax), tax)
    zones = found.tables[1].frame
    assert sorted(zones["threshold"]) == [25_000, 70_000]
    assert covers(found, 0.4) and set_aside_alone(found)
    assert found.ci[1] - found.ci[0] < (zones["high"] - zones["low"]).min()
    only_upper = schedule((25_000, 0.33), (70_000, 0.5))
    assert warns(fit(responding(potential, only_upper), tax), "differs between the thresholds")


def test_a_falling_rate_alone_gives_an_estimate_and_a_warning():
    tax = schedule((40_000, 0.1))
    found = fit(responding(pareto_tailed(10_000), tax), tax)
    assert found.elasticity == pytest.approx(0.4, rel=0.05)
    assert warns(found, "falling rate")


def test_the_income_process_and_its_errors():
    """Twelve draws pin a standard deviation down to about a fifth."""
    draws = [responding(log_normal(3000, seed=seed), KINK, 0.2) for seed in range(12)]
    found = [fit(frame, KINK, process="ma1", distribution="local", noise=0) for frame in draws]
    for parameter, truth in {None: 0.2, "sd": 0.55, "phi": 0.8, "persistence": 0}.items():
        scores = [z_score(each, truth, parameter) for each in found]
        assert abs(np.mean(scores)) < 1
        assert 0.4 < np.std(scores) < 1.6


def test_the_figures_curves_can_be_refitted_without_a_suppressed_bin():
    table = fit(responding(pareto_tailed(10_000), KINK), KINK).tables[2]
    observed, fitted = (table.frame[name].to_numpy() for name in ("observed", "fitted"))
    assert (table.frame["persons"] <= table.frame["observed"]).all()
    assert fitted.sum() == pytest.approx(observed.sum(), rel=0.001)
    assert table.refit(observed)["fitted"] == pytest.approx(fitted, rel=0.05)
    spike = observed.argmax()
    halved = np.where(np.arange(len(observed)) == spike, observed / 2, observed)
    assert table.refit(halved)["fitted"][spike] == pytest.approx(observed[spike] / 2, rel=0.05)
