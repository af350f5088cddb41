"""The analysis in words, and what it rests on."""

from dataclasses import replace

from eti_panel.estimators.bunching.grid import Grid
from eti_panel.findings import Finding
from eti_panel.methods.bunching.options import BunchingOptions

_METHODS = {
    "likelihood": "a likelihood on bins that estimates the density, the frictions and the heaping with the elasticity",
    "polynomial": "a polynomial through the bins outside a window",
    "saez": "Saez's comparison of a band with its two flanks",
    "lognormal": "a log-normal likelihood around a band",
}
_ASSUMES = {
    "likelihood": "People miss the income that they aim at by a mixture of normal errors, of a few percent at most.",
    "polynomial": "All bunchers lie inside the window, and one polynomial describes both sides of it.",
    "saez": "All bunchers lie inside the band, and the flanks show the density beside it.",
    "lognormal": "All bunchers lie inside the band, and potential income is log-normal around it.",
}
_LABELS = {
    "noise": "Typical miss, in log points",
    "inert_share": "Inert share",
    "elasticity_sd": "Standard deviation of responders' elasticities",
    "fit_test": "Test of the fit",
    "round_numbers": "Units of heaping",
}


def described(finding: Finding, spec: BunchingOptions, grid: Grid) -> Finding:
    what = "notch" if spec.notch else "kink"
    sentences = [
        f"Bunching{f' of {spec.income}' if spec.income else ''} at {_place(spec, what)}, by {_METHODS[spec.method]}."
    ]
    if spec.method in ("likelihood", "polynomial"):
        unit = " log points" if grid.log else ""
        sentences.append(f"Bins {grid.low} to {grid.high} are each {grid.width:,.6g}{unit} wide.")
    if "year" not in spec.by:
        sentences.append("Years are pooled by the distance to their own threshold.")
    sentences.append(_inference(spec))
    rests_on = (
        f"Without the {what}, the density of income would be smooth around the threshold.",
        _ASSUMES[spec.method],
        "The elasticity is that of people near the threshold who respond to it."
        if spec.notch and spec.method == "likelihood"
        else "The elasticity is the mean near the threshold, in which those who do not respond count as zero.",
    )
    return replace(finding, specification=" ".join(sentences), rests_on=rests_on, labels=_LABELS)


def _place(spec: BunchingOptions, what: str) -> str:
    if spec.bracket is not None:
        return f"the {what} where {'the top bracket' if spec.bracket == -1 else f'bracket {spec.bracket}'} starts"
    if isinstance(spec.kink, str):
        return f"each person's {what} in {spec.kink}"
    return f"the {what} at {spec.kink:,.10g}" if isinstance(spec.kink, float | int) else f"each year's {what}"


def _inference(spec: BunchingOptions) -> str:
    if spec.method == "likelihood":
        return "The interval is that of the profile likelihood" + ("." if spec.counts else ", clustered by person.")
    if not spec.draws:
        return "There is no standard error."
    return f"The standard error is from {spec.draws:,} bootstrap draws."
