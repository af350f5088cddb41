"""Draw the README's picture from a run of the sample study: `python docs/sample_picture.py`."""

import tempfile
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

import eti_panel as eti

DOCS = Path(__file__).resolve().parent
TRUE_ELASTICITY = 0.4
BLUE, ORANGE, GRAY = "#1f5f99", "#c8551b", "#5b6570"


def draw_estimates(axes, estimates):
    for row, estimate in enumerate(estimates):
        color = BLUE if estimate.kind == "iv" else ORANGE
        axes.plot(estimate.ci, [row, row], color=color, linewidth=1.5)
        axes.plot(estimate.elasticity, row, "o", color=color, markersize=5)
    axes.axvline(TRUE_ELASTICITY, color=GRAY, linewidth=0.8, linestyle="--", zorder=0)
    axes.text(TRUE_ELASTICITY, -0.3, " true value", color=GRAY)
    axes.set_yticks(range(len(estimates)), [estimate.name for estimate in estimates])
    axes.set(xlim=(0, 0.52), ylim=(len(estimates) - 0.5, -0.7), xlabel="Elasticity, with its 95% interval")
    axes.set_title("Panel IV (blue) and bunching (orange)", loc="left")


def draw_bunching(axes, counts):
    width = counts["distance"][1] - counts["distance"][0]
    axes.bar(counts["distance"], counts["count"], width, color="#e8b394", label="Observed")
    axes.plot(counts["distance"], counts["counterfactual"], color=ORANGE, label="Counterfactual")
    axes.set(xlabel="Income less the top threshold", ylabel="Person-years")
    axes.set_title("Bunching at the top kink", loc="left")
    axes.legend(frameon=False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,.0f}")
    axes.locator_params(nbins=5)


def main():
    with tempfile.TemporaryDirectory() as out:
        results = eti.run(DOCS.parent / "sample_data" / "study.toml", out=out)
    with rc_context({"font.size": 9, "axes.titlesize": 10, "axes.spines.top": False, "axes.spines.right": False}):
        figure = Figure((9, 2.7), layout="constrained")
        left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.06})
        draw_estimates(left, [found for found in results if not found.group and found.kind != "reform"])
        draw_bunching(right, results["top_kink"].tables["counts"])
        figure.savefig(DOCS / "sample.png", dpi=160)


if __name__ == "__main__":
    main()
