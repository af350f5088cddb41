"""Each recipe in the manual runs, on a register with the columns that it lists."""

import re
import tomllib

import numpy as np
import polars as pl
import pytest

from eti_panel.methods.iv.analysis import estimate
from tests.panel import made
from tests.support import ROOT

DUMMIES = ["female", "young_children", "children", "male", "couple", "newborn", "oslo", "dense", "non_western"]
AMOUNTS = ["unemployment", "wealth", "years_of_education", "capital_income", "nonlabor"]


def recipes():
    for section in (ROOT / "docs" / "iv-recipes.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        study = tomllib.loads(re.search(r"```toml\n(.*?)```", section, re.DOTALL)[1])
        for row in ["| base | | |", *re.findall(r"^\| .*`.*=.*\|$", section, re.MULTILINE)]:
            name, *cells = row.split("|")[1:4]
            iv, panel = (tomllib.loads("\n".join(re.findall("`(.*?)`", cell))) for cell in cells)
            model = study["iv"][0] | iv | {"grid": study["iv"][0]["grid"] | iv.get("grid", {})}
            yield pytest.param(study | {"iv": model, "panel": study["panel"] | panel}, id=section[:5] + name)


def register():
    rows, rng = made.register(900), np.random.default_rng(0)
    return rows.with_columns(
        *(pl.Series(name, rng.integers(0, 2, rows.height)) for name in DUMMIES),
        *(pl.Series(name, rng.uniform(1, 900, rows.height)) for name in AMOUNTS),
        taxable=pl.col("income") * 0.8 - 2000,
        birth_year=1960 + pl.col("pid") % 10,
        age=pl.col("year") - 1960 - pl.col("pid") % 10,
        schooling=pl.col("cohort") % 2,
        marital=(pl.col("pid") % 3).cast(str),
        race=(pl.col("town") % 2).cast(str),
        education="sector",
        field="sector",
        wage_earner=1,
        capital_rate=(pl.col("year") > 2005) * 0.2,
    ).drop("cohort")


@pytest.mark.parametrize("study", list(recipes()))
def test_a_recipe_gives_estimates(study):
    tables = {key: own for key, own in study.items() if key != "panel"}
    tables["tax"] = study.get("tax", [{}])[0] | {"schedule": made.schedule(), "by": "state"}
    inputs = made.inputs_for(register(), study["panel"] | {"keep": []}, partition_bytes=10**9, **tables)
    findings = estimate(inputs.specs, inputs)
    assert findings and all(finding.se > 0 for finding in findings)
