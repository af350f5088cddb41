"""The words and colors that stand for our own kinds, fields and columns."""

import re

from eti_panel.methods import KINDS
from eti_panel.methods.dispatch import options_of

METHODS = {kind: options_of(kind).kind_label for kind in KINDS}
COLORS = ("#1f5f99", "#c8551b", "#2a8566", "#8a5aa5", "#a37c00", "#b0366b", "#4d7f8c")
_SPELLED = {
    "anderson_rubin": "Anderson-Rubin",
    "ci_high": "upper bound",
    "ci_low": "lower bound",
    "df": "d.f.",
    "dlog_ntr": "change in log net-of-tax rate",
    "dlog": "change in log",
    "dz": "response dz",
    "f": "F",
    "first_stage": "first-stage",
    "iv": "IV",
    "j": "J",
    "n": "N",
    "p10": "10th pct.",
    "p50": "median",
    "p90": "90th pct.",
    "p_value": "p-value",
    "pareto": "Pareto parameter",
    "rmse": "RMSE",
    "sd": "s.d.",
    "se": "std. error",
}
_SHORTHAND = re.compile(rf"(?<![^_])({'|'.join(_SPELLED)})(?![^_])")


def heading(name: str, capital: bool = True) -> str:
    """One of our own field or column names, as words."""
    words = _SHORTHAND.sub(lambda found: _SPELLED[found[0]], name).replace("_", " ")
    return words[:1].upper() + words[1:] if capital else words
