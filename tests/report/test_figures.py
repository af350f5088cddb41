"""Figures show the released tables and nothing else."""

from dataclasses import replace

import matplotlib
import numpy as np
import polars as pl

from eti_panel.findings import Chart, Line, Mark, Table
from eti_panel.options.report import ReportOptions
from eti_panel.report import drawings, figures
from eti_panel.report.results import Results
from tests.report.made_up import controlled, histogram, regression, released


def test_two_registers_that_differ_only_in_suppressed_counts_give_the_same_files(tmp_path):
    """The tails are mirror images, so the estimate is the same, and any other trace of them would show."""
    counts = np.array([1, 7, 9, 40, 50, 60, 400, 60, 50, 40, 8, 2, 5])
    for name, given in (("one", counts), ("other", counts[::-1])):
        finding = histogram(given)
        finding.fields.update({key: round(finding.fields[key], 6) for key in ("excess_mass", "normalized_excess")})
        released(tmp_path / name, finding)
    paths = [path.relative_to(tmp_path / "one") for path in (tmp_path / "one").rglob("*.*")]
    assert {".svg", ".png", ".html", ".csv", ".json"} <= {path.suffix for path in paths}
    for path in paths:
        assert (tmp_path / "one" / path).read_bytes() == (tmp_path / "other" / path).read_bytes(), path
    assert b"They are not zeros" in (tmp_path / "one" / "figures" / "top.svg").read_bytes()


def test_bars_and_lines_have_the_tables_values():
    estimate = controlled(histogram([30, 40, 50, 90, 50, 40, 35]))[0]
    (axes,) = estimate.plot().axes
    (bars,) = (patch for patch in axes.patches if patch.get_label() == "Observed")
    (line,) = (line for line in axes.lines if line.get_label() == "Counterfactual")
    assert bars.get_xy()[1::4, 1].tolist() == [30, 40, 50, 90, 50, 40, 35]
    assert line.get_ydata().tolist() == estimate.tables["bins"]["counterfactual"].to_list()


def test_the_overview_has_each_estimate_and_survives_a_wild_interval():
    findings = [regression("a"), regression("b", elasticity=0.7), regression("wild", ci=(-900.0, 900.0))]
    (axes,) = Results.of([*findings, regression("failed", elasticity=None, ci=None)]).plot().axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["a", "b", "wild"]
    assert axes.lines[1].get_xdata().tolist() == [0.4, 0.7, 0.4]
    assert -2 < axes.get_xlim()[0] < 0 < 0.7 < axes.get_xlim()[1] < 2


def test_every_mark_draws_over_text_gaps_and_nothing_whatever_the_users_settings():
    marks = (
        *(Mark(kind, "y", f"${kind}\\") for kind in ("points", "line", "steps", "bars")),
        Mark("band", "y", "", "y"),
    )
    frames = {
        "text": pl.DataFrame({"x": ["$\\a$", "b"], "y": [1.0, None]}),
        "blank": pl.DataFrame({"x": [1, 2], "y": [None, None]}),
        "empty": pl.DataFrame(schema={"x": pl.Float64, "y": pl.Float64}),
    }
    tables = tuple(Table(name, name, frame) for name, frame in frames.items())
    charts = tuple(Chart(name, "$\\title$", "x", marks, "$\\x$", "$\\y$") for name in frames)
    with matplotlib.rc_context({"text.usetex": True}):
        figure = Results.of([regression(tables=tables, charts=charts)]).plot()
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert matplotlib.rcParams["text.usetex"]
    assert figures.render(figure, "svg").count(b"$\\title$") == 3


def test_a_figure_can_be_saved_as_pdf(tmp_path):
    Results.of([regression("$\\a$")]).plot().savefig(tmp_path / "own.pdf")
    assert (tmp_path / "own.pdf").read_bytes().startswith(b"%PDF")


def test_many_groups_get_few_figures_and_all_their_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(drawings, "MOST_DRAWN", 2)
    released(tmp_path / "release", *(histogram([50] * 7, group={"region": region}) for region in range(5)))
    assert {path.stem for path in (tmp_path / "release" / "figures").iterdir()} == {"estimates", "top-0", "top-1"}
    assert pl.read_csv(tmp_path / "release" / "tables" / "top-bins.csv")["region"].n_unique() == 5
    assert "Figures show the first 2" in (tmp_path / "release" / "report.html").read_text(encoding="utf-8")


def scatter(**chart):
    frame = pl.DataFrame({"x": [-1.0, 0.0, 2.0], "y": [0.1, 0.4, 1.2], "low": [0.0, 0.2, 1.0], "high": [0.2, 0.6, 1.4]})
    marks = (Mark("errors", "low", y_high="high"), Mark("points", "y"))
    return regression(tables=(Table("t", "", frame),), charts=(Chart("t", "Title", "x", marks, "x", "y", **chart),))


def test_a_chart_has_its_fitted_line_error_bars_and_levels():
    (axes,) = Results.of([scatter(fitted=Line(-0.375, 0.5, 0.021), levels=(0.25,))]).plot().axes
    _, fitted, level = axes.lines
    assert fitted.get_xydata().tolist() == [[-1, 0.875], [2, -0.25]]
    assert list(level.get_ydata()) == [0.25, 0.25]
    assert axes.collections[0].get_segments()[2].tolist() == [[2, 1.0], [2, 1.4]]
    assert axes.texts[0].get_text() == "Slope: \N{MINUS SIGN}0.375 (s.e. 0.021)"


def test_a_chart_explains_its_shading_and_states_only_what_is_released():
    finding = scatter(states=("elasticity", "mean_income"), shaded=(0, 1), shaded_label="Left out of the fit")
    finding = replace(finding, fields={"mean_income": 91234.5}, top_shares={("mean_income",): 0.8})
    shown, hidden = (controlled(finding, dominance=rule)[0].plot().axes[0] for rule in (None, 0.5))
    assert shown.texts[0].get_text() == "Elasticity: 0.400 (s.e. 0.050)\nMean income: 91,234"
    assert hidden.texts[0].get_text() == "Elasticity: 0.400 (s.e. 0.050)"
    assert [text.get_text() for text in shown.get_legend().texts] == ["Left out of the fit"]


def test_a_histogram_names_its_marks_and_its_shading():
    finding = histogram([50] * 41)
    finding = replace(finding, charts=(replace(finding.charts[0], shaded_label="Bunching window"),))
    texts = [text.get_text() for text in Results.of([finding]).plot().axes[0].texts]
    assert texts == ["Observed", "\N{EM DASH} Counterfactual", "Shaded: bunching window"]


def test_a_figure_that_is_used_again_keeps_nothing_of_the_last_estimate():
    first, second = Results.of([histogram([9000] * 9), histogram([30, 40, 50, 90, 50, 40, 35], window=(-1, 1))])
    easel = figures.Easel()
    figures.render(easel.panels(first), "svg")
    assert figures.render(easel.panels(second), "svg") == figures.render(figures.panels(second), "svg")


def test_the_study_chooses_the_figures_formats_and_each_figure_names_its_group(tmp_path):
    finding = replace(histogram([50] * 7, group={"sex": 2}), value_labels={"sex": {"2": "Female"}})
    released(tmp_path, finding, report=ReportOptions(figures="pdf"))
    files = {path.name: path.read_bytes() for path in (tmp_path / "figures").iterdir()}
    assert set(files) == {"estimates.svg", "estimates.pdf", "top-2.svg", "top-2.pdf"}
    assert files["top-2.pdf"].startswith(b"%PDF")
    assert b"sex = Female" in files["top-2.svg"]
