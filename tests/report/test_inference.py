"""`summary()`, `vcov` and `test()`, and what Python offers on a tab."""

import inspect
import subprocess
import sys
import typing

import numpy as np
import pytest
from scipy import stats

import eti_panel as eti
from eti_panel.methods import KINDS
from eti_panel.methods.dispatch import options_of
from eti_panel.options.panel import PanelOptions
from eti_panel.options.register import RegisterOptions
from eti_panel.options.simulation import Behavior
from eti_panel.report.results import Results
from eti_panel.report.stored import results_json
from tests.report.made_up import controlled, histogram, model, regression

TERMS = {"dlog_ntr": (0.4, 0.05), "married": (-0.02, 0.011), "sex = male": (0.03, 0.02), "sex = male * age": (1, 2)}


@pytest.fixture
def estimate():
    return Results.of([model(terms=TERMS)])[0]


@pytest.mark.parametrize(
    ("hypothesis", "rows", "values"),
    [
        ("married = 0", [[0, 1, 0, 0]], [0]),
        ("elasticity = 0.3", [[1, 0, 0, 0]], [0.3]),
        ("2 * married = dlog_ntr - 0.5", [[-1, 2, 0, 0]], [-0.5]),
        (["married = 0", "sex = male = 0"], [[0, 1, 0, 0], [0, 0, 1, 0]], [0, 0]),
        ("married = 0, sex = male * age = 0", [[0, 1, 0, 0], [0, 0, 0, 1]], [0, 0]),
    ],
)
def test_a_test_is_the_wald_f_on_the_clusters_degrees_of_freedom(estimate, hypothesis, rows, values):
    rows = np.array(rows)
    gap = rows @ [value for value, _ in TERMS.values()] - values
    statistic = gap @ np.linalg.solve(rows @ estimate.vcov.to_numpy() @ rows.T, gap) / len(rows)
    found = estimate.test(hypothesis)
    assert (found.statistic, found.pvalue) == pytest.approx((statistic, stats.f.sf(statistic, len(rows), 29)))


def test_the_covariance_is_labelled_and_cannot_be_changed_by_accident(estimate):
    assert estimate.vcov.loc["married", "dlog_ntr"] == pytest.approx(0.3 * 0.05 * 0.011)
    matrix = estimate.vcov
    matrix.iloc[0, 0] = 9
    assert estimate.vcov.iloc[0, 0] == pytest.approx(0.05**2)


def test_a_method_without_coefficients_tests_its_elasticity():
    kink = Results.of([histogram([50] * 7)])
    assert kink.vcov.to_dict() == {"elasticity": {"elasticity": 0.002**2}}
    assert kink.test("elasticity = 0.01").pvalue == pytest.approx(2 * stats.norm.sf(0.0023456789 / 0.002))
    assert "elasticity 0.0123 0.0020" in " ".join(str(kink.summary()).split())


def test_the_summary_has_each_coefficient_and_keeps_labels_as_text():
    summary = Results.of([model("<script>", specification="Growth on the tax.", warnings=("Weak.",))]).summary()
    text = " ".join(repr(summary).split())
    assert "married -0.0200 0.0110 -1.8182 0.0794 -0.0425 0.0025" in text
    assert text.endswith("Growth on the tax. Warning: Weak.")
    assert "<script>" not in summary._repr_html_()


def test_what_cannot_be_tested_says_why(estimate, tmp_path):
    with pytest.raises(eti.StudyError, match=r"Cannot test 'maried = 0'.*'married'"):
        estimate.test("maried = 0")
    with pytest.raises(eti.EstimationError, match=r"has no estimate\. Withheld"):
        controlled(regression(n=4))[0].summary()
    (tmp_path / "results.json").write_text(results_json(controlled(model())), encoding="utf-8")
    stored = eti.read_results(tmp_path)
    assert stored.test("elasticity = 0").statistic == pytest.approx(64)
    assert "0.0794" in str(stored.summary())
    with pytest.raises(eti.StudyError, match=r"not in results\.json"):
        stored.test("married = 0")


def test_results_complete_with_tab():
    lone, several = Results.of([model()]), Results.of([model("a"), model("b")])
    assert {"elasticity", "first_stage_f", "summary", "vcov", "to_latex"} <= set(dir(lone))
    assert "elasticity" not in dir(several)
    assert several._ipython_key_completions_() == ["a", "b"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_function_lists_its_keys_with_their_defaults_and_meanings(kind):
    function, fields = getattr(eti, kind), options_of(kind).model_fields
    parameters = inspect.signature(function).parameters
    assert set(fields) <= set(parameters)
    assert [key for key in fields if f"\n{key} : " not in function.__doc__] == []
    assert (parameters["name"].default, parameters["by"].default) == (kind, ())
    assert typing.get_type_hints(function)["return"] is Results
    assert "A SQL condition" in function.__doc__


@pytest.mark.parametrize(
    ("name", "options"), [("read_register", RegisterOptions), ("build_panel", PanelOptions), ("simulate", Behavior)]
)
def test_the_steps_list_their_keys_too(name, options):
    function = getattr(eti, name)
    assert set(options.model_fields) <= set(inspect.signature(function).parameters)
    assert [key for key in options.model_fields if f"\n{key} : " not in function.__doc__] == []


def test_a_signature_lists_the_allowed_values():
    assert '"none", "log", "spline"' in str(inspect.signature(eti.iv).parameters["income_control"])


def test_results_and_tables_load_no_slow_library():
    script = (
        "import sys, eti_panel as eti; from tests.report.made_up import controlled, model;"
        "results = controlled(model()); print(results, eti.table(results));"
        "sys.exit(', '.join({'statsmodels', 'pandas', 'scipy', 'matplotlib'} & set(sys.modules)) or 0)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False).stderr == ""
