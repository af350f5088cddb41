"""The Python objects, and stored results."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import eti_panel as eti
from eti_panel.report.results import Results
from eti_panel.report.stored import results_json
from tests.report.made_up import controlled, histogram, regression

FORMAT_1 = Path(__file__).with_name("results_format_1.json")
"""Never regenerate this: it stands for the files that users keep. From the sample data and that of Mroz (1987)."""


@pytest.fixture
def results():
    years = [histogram([3, 50, 50, 90, 50, 50, 50], group={"sex": sex}) for sex in ("f", "m")]
    return Results.of([regression(warnings=("The instrument is weak.",)), *years])


def test_results_print_as_a_table_with_their_warnings(results):
    assert str(results).splitlines() == [
        "Analysis  Group    Method    Elasticity  Std. error      95% interval      N",
        "--------  -------  --------  ----------  ----------  ----------------  -----",
        "panel              Panel IV      0.4000      0.0500  [0.3000, 0.5000]  5,000",
        "top       sex = f  Bunching      0.0123      0.0020  [0.0080, 0.0160]    343",
        "top       sex = m  Bunching      0.0123      0.0020  [0.0080, 0.0160]    343",
        "",
        "Warnings",
        "- panel: The instrument is weak.",
    ]


def test_a_lone_estimate_prints_its_fields_with_their_errors():
    fields = {"dz": 12.0, "dz_se": 1.5, "coefficients": {"my_f": {"estimate": -0.25, "se": 0.125}}, "absent": None}
    fields["anderson_rubin"] = {"intervals": [[None, -1.0], [2.0, None]]}
    lines = [" ".join(line.split()) for line in str(Results.of([regression(fields=fields)])[0]).splitlines()]
    assert [line for line in lines[4:] if line.strip("- ")] == [
        "Coefficients",
        "Term Estimate Std. error 95% interval p-value",
        "my_f -0.250 0.125 [-0.495, -0.005] 0.046",
        "Details",
        "Quantity Value Std. error",
        "Response dz 12 1.500",
        "Anderson-Rubin: intervals [-inf, -1] and [2, inf]",
    ]


def test_estimates_are_found_by_position_or_name_and_fields_are_attributes(results):
    assert results["panel"] is results[0]
    assert results["panel"].first_stage_f == 250.5
    assert [estimate.group for estimate in results["top"]] == [{"sex": "f"}, {"sex": "m"}]
    with pytest.raises(KeyError, match="Did you mean 'panel'"):
        results["panl"]
    with pytest.raises(AttributeError, match="3 estimates"):
        _ = results.elasticity


def test_a_lone_estimate_lends_its_attributes_to_the_results():
    lone = Results.of([regression(warnings=("Weak.",))])
    assert (lone.elasticity, lone.clusters, lone.warnings, lone.sample[0]["rows"]) == (0.4, 5000, ("Weak.",), 5000)


def test_results_outside_a_run_are_not_suppressed(results):
    assert results.disclosure is None
    assert results.bins.filter(bin=-3).select("sex", "count").rows() == [("f", 3), ("m", 3)]
    assert results[1].tables["bins"].columns == ["bin", "count", "counterfactual"]


def test_the_frame_has_a_row_for_each_estimate(results):
    frame = results.to_frame()
    assert frame.columns[:8] == ["name", "kind", "sex", "elasticity", "se", "ci_low", "ci_high", "n"]
    assert frame.select("sex", "ci_high", "first_stage_f", "warnings").rows()[:2] == [
        (None, 0.5, 250.5, "The instrument is weak."),
        ("f", 0.016, None, None),
    ]
    assert results[1].to_frame()["elasticity"].to_list() == [0.0123456789]


def test_results_survive_pickling(results):
    assert str(pickle.loads(pickle.dumps(results))) == str(results)


def test_results_json_is_strict_and_opens_as_it_was_written(tmp_path):
    odd = regression(se=float("nan"), ci=(-np.inf, 1.0), fields={"f": np.float64("inf"), "window": np.array([-1, 2])})
    written = controlled(odd, histogram([3, *[50] * 12], group={"year": np.int64(2001)}), warnings=("Odd.",))
    text = results_json(written)
    first = json.loads(text, parse_constant=pytest.fail)["estimates"][0]
    assert (first["se"], first["ci"], first["f"], first["window"]) == (None, None, None, [-1, 2])
    (tmp_path / "release").mkdir()
    (tmp_path / "release" / "results.json").write_text(text, encoding="utf-8")
    for path in (tmp_path, tmp_path / "release", tmp_path / "release" / "results.json"):
        assert results_json(eti.read_results(path)) == text


def test_a_stored_file_of_format_1_opens_prints_and_plots():
    stored, results = json.loads(FORMAT_1.read_text(encoding="utf-8")), eti.read_results(FORMAT_1)
    assert {estimate.kind for estimate in results} == {"iv", "bunching", "indirect", "budget_set", "labor_supply"}
    for given, estimate in zip(stored["estimates"], results, strict=True):
        assert json.loads(json.dumps({key: getattr(estimate, key) for key in given})) == given
        assert estimate.name in str(estimate)
    assert list(results.sample) == stored["sample"]
    assert results.to_frame().height == len(stored["estimates"])
    assert len(results.plot().axes[0].get_yticks()) == sum(
        entry["elasticity"] is not None for entry in stored["estimates"]
    )


def test_a_file_with_only_the_required_keys_opens(tmp_path):
    estimate = {"name": "top", "kind": "bunching", "group": {}, "elasticity": 0.023, "se": 0.002, "ci": [0.019, 0.027]}
    stored = {"format": 1, "sample": [], "estimates": [estimate | {"n": 81234, "warnings": []}]}
    (tmp_path / "results.json").write_text(json.dumps(stored), encoding="utf-8")
    assert "0.0230" in eti.read_results(tmp_path).to_markdown()


@pytest.mark.parametrize(
    ("text", "cause"),
    [(None, "cannot be read"), ('{"format": 1, "estim', "damaged"), ("[]", "damaged"), ('{"format": 2}', "Upgrade")],
)
def test_a_file_that_cannot_be_opened_names_the_cause(tmp_path, text, cause):
    if text:
        (tmp_path / "results.json").write_text(text, encoding="utf-8")
    with pytest.raises(eti.DataError, match=cause):
        eti.read_results(tmp_path)


def test_counts_are_integers_unless_weighted():
    whole, weighted = (Results.of([histogram(np.full(7, count))])[0] for count in (50.0, 50.5))
    assert whole.bins["count"].dtype.is_integer()
    assert whole.tables["bins"]["count"].dtype.is_integer()
    assert weighted.bins["count"][0] == 50.5
