from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from eti_panel.engine.workers import Workers
from eti_panel.methods.labor_supply import budgets
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax
from replication import job_choice_world as world
from tests.estimators.labor_supply.test_job_choice import finite_differences
from tests.methods.labor_supply.support import HECKMAN, fit, fit_all, in_partitions, people, table


def plain_log_likelihoods(frame, parameters):
    chosen = np.searchsorted(world.GRID, frame["hours"].to_numpy())
    return np.log(world.probabilities(frame, truth=parameters)[np.arange(frame.height), chosen])


def test_the_estimates_maximize_a_plain_likelihood_and_have_its_sandwich_errors():
    frame = people(1500)
    fields = fit(frame).fields
    point, se = (np.array(list(fields[key].values())) for key in ("parameters", "parameters_se"))

    def each(moved):
        return plain_log_likelihoods(frame, dict(zip(fields["parameters"], point + se * moved, strict=True)))

    origin = np.zeros(len(point))
    assert fields["log_likelihood"] == pytest.approx(each(origin).sum(), abs=1e-7)
    scores = finite_differences(each, origin)
    np.testing.assert_allclose(scores.sum(axis=1), 0, atol=1e-4)
    inverse = np.linalg.inv(finite_differences(lambda at: finite_differences(each, at, 3e-4).sum(axis=1), origin, 3e-4))
    np.testing.assert_allclose(np.diag(inverse @ scores @ scores.T @ inverse), 1, rtol=0.01)


@pytest.mark.parametrize("keys", [{}, HECKMAN], ids=["known wage", "Heckman"])
def test_known_parameters_are_recovered(keys):
    finding = fit(people(6000), **keys)
    for name, truth in (world.CHOICE | (world.WAGE if keys else {})).items():
        assert abs(finding.fields["parameters"][name] - truth) < 3.5 * finding.fields["parameters_se"][name], name
    assert all(finding.fields["utility"].values())
    hours = table(finding, "hours")
    np.testing.assert_allclose(hours["predicted"], hours["observed"], atol=0.015)


def test_errors_cover_the_truth_over_repeated_samples():
    errors = []
    for seed in range(25):
        fields = fit(people(1500, seed), bootstrap=20).fields
        errors.append([(fields["parameters"][k] - v) / fields["parameters_se"][k] for k, v in world.CHOICE.items()])
        errors[-1].append((fields["wage_elasticity"]["total"] - 0.283) / fields["wage_elasticity_se"]["total"])
    assert np.mean(np.abs(errors) < 1.96) > 0.88
    assert np.all((np.std(errors, axis=0) > 0.6) & (np.std(errors, axis=0) < 1.6))


def test_nothing_depends_on_partitions_or_on_keeping_budgets(monkeypatch, tmp_path):
    inputs = world.inputs(people(900))
    whole = fit(inputs, **HECKMAN, bootstrap=10)
    monkeypatch.setattr(budgets, "_KEPT_CELLS", 0)
    cut = replace(in_partitions(inputs, 3), workers=Workers(partition_bytes=1), workdir=tmp_path)
    pieces = fit(cut, **HECKMAN, bootstrap=10)
    for key in ("parameters", "parameters_se", "wage_elasticity", "wage_elasticity_se", "log_likelihood"):
        assert pieces.fields[key] == pytest.approx(whole.fields[key], rel=1e-6)
    assert pieces.sample == whole.sample
    assert not list(tmp_path.iterdir())
    assert fit(inputs, **HECKMAN, seed=1).fields["log_likelihood"] != whole.fields["log_likelihood"]


@pytest.mark.parametrize("unit", [1e-5, 1e3])
def test_the_currency_changes_only_the_weight_of_consumption(unit):
    frame = people()
    tax = Tax((Schedule.of(world.schedule().with_columns(pl.col("lower") * unit)),))
    other = replace(world.inputs(frame.with_columns(pl.col("wage", "other_income") * unit)), tax=tax)
    found, expected = fit(other, subsistence=world.SUBSISTENCE * unit).fields, fit(frame).fields
    expected["parameters"]["consumption_weight"] *= unit ** -expected["parameters"]["consumption_exponent"]
    for key in ("parameters", "wage_elasticity", "log_likelihood"):
        assert found[key] == pytest.approx(expected[key], rel=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {"consumption_exponent": -0.6, "consumption_weight": 25.0},
        {"consumption_exponent": 0.01, "consumption_weight": 5.0, "leisure_exponent": 0.4, "leisure_weight": 6.0},
        {"consumption_exponent": 1.0, "leisure_exponent": -7.0, "leisure_weight": 0.5, "opportunity": -7.0},
    ],
)
def test_the_search_finds_preferences_far_from_its_start(changes):
    fields = fit(people(5000, truth=world.CHOICE | changes)).fields
    for name, truth in changes.items():
        assert abs(fields["parameters"][name] - truth) < 3.5 * fields["parameters_se"][name], name


def test_whole_weights_give_the_estimates_of_repeated_rows():
    frame = people(1000).with_columns(w=(1 + pl.col("pid") % 3).cast(pl.Float64))
    repeated = frame[np.repeat(np.arange(1000), frame["w"].cast(int))].with_columns(pid=pl.int_range(pl.len()))
    weighted, expected = fit(world.inputs(frame, "w")), fit(repeated)
    for key in ("parameters", "wage_elasticity"):
        assert weighted.fields[key] == pytest.approx(expected.fields[key], rel=1e-5)
    large = fit(world.inputs(frame.with_columns(pl.col("w") * 1e4), "w"))
    assert large.fields["parameters_se"] == pytest.approx(weighted.fields["parameters_se"], rel=1e-5)


def test_hours_off_the_grid_move_to_the_nearest_point():
    frame = people()
    rough = pl.when(pl.col("hours") == 52.5).then(90).when(pl.col("pid") % 2 == 0).then(pl.col("hours") + 2.5)
    moved = frame.with_columns(hours=rough.otherwise((pl.col("hours") - 2.4).clip(0)))
    assert fit(moved).fields["parameters"] == fit(frame).fields["parameters"]


def test_each_group_has_its_own_fit_and_a_hopeless_one_stops_no_other():
    frame = people(3000).with_columns(sex=pl.when(pl.col("pid") < 12).then(2).otherwise(pl.col("pid") % 2))
    frame = frame.with_columns(hours=pl.when(pl.col("sex") == 2).then(37.5).otherwise("hours"))
    first, second, hopeless = fit_all(frame, by="sex")
    assert second.group == {"sex": 1}
    assert second.fields["parameters"] == pytest.approx(fit(frame, where="sex = 1").fields["parameters"])
    assert first.fields["parameters"] != second.fields["parameters"]
    assert (hopeless.fields["parameters"], hopeless.persons) == (None, 12)
    assert "fewer than three points" in hopeless.warnings[0]
