"""Draw the figures of the pages on simulation and placebo reforms: `python -m docs.draw_simulation`."""

import shutil
import tempfile
import tomllib
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

import eti_panel as eti
from docs.sample_picture import BLUE, GRAY

DOCS = Path(__file__).resolve().parent
STYLE = {"font.size": 9, "axes.titlesize": 10, "axes.spines.top": False, "axes.spines.right": False}


def run_placebo_example():
    """The sample study, with the page's analyses in place of its own."""
    example = (DOCS / "placebo-reforms.md").read_text(encoding="utf-8").split("```toml\n")[1].split("```")[0]
    with tempfile.TemporaryDirectory() as name:
        study = Path(shutil.copytree(DOCS.parent / "sample_data", Path(name, "data")), "study.toml")
        study.write_text(study.read_text(encoding="utf-8").split("[[iv]]")[0] + example, encoding="utf-8")
        results = eti.run(study, out=Path(name, "out"))
    return [results[table["name"]] for table in tomllib.loads(example)["iv"]]


def draw_placebos(estimates):
    figure = Figure((7.5, 2.6), layout="constrained")
    for axes, estimate in zip(figure.subplots(1, 2, sharey=True), estimates, strict=True):
        placebos = estimate.tables["placebo_estimates"]
        axes.axhline(0, color=GRAY, linewidth=0.8)
        axes.vlines(placebos["shift"], placebos["ci_low"], placebos["ci_high"], color=BLUE)
        axes.plot(placebos["shift"], placebos["error"], "o", color=BLUE, markersize=4)
        axes.set_title(estimate.name, loc="left")
        axes.set_xlabel("Years by which the reforms are moved")
    figure.axes[0].set_ylabel("Estimate less the elasticity put in")
    figure.savefig(DOCS / "figures" / "placebo-reforms.png", dpi=110)


def main():
    estimates = run_placebo_example()
    with rc_context(STYLE):
        draw_placebos(estimates)
    for estimate in estimates:
        print(estimate.name, estimate.elasticity, estimate.ci, estimate.placebo_reforms)
    result = eti.montecarlo(tax="DK", process="ma1", estimators=["synthetic", "lag2"], replications=100)
    result.plot().savefig(DOCS / "figures" / "montecarlo.png", dpi=100)
    print(result)


if __name__ == "__main__":
    main()
