"""Germany's income tariff from GETTSIM (`pip install gettsim`), as a calculator.

[[tax]]
calculator = "gettsim_law:tax"
by = ["filers"]    # 1 for a single return and 2 for a joint one; the register's `income` is the return's
version = "1.3"
"""

import threading
from functools import cache

import numpy as np
import polars as pl
from gettsim import InputData, MainTarget, TTTargets, main

TARIFF = "einkommensteuer__betrag_ohne_kinderfreibetrag_y_sn"
_compiling = threading.Lock()


def inputs(income, filers):
    return {"einkommensteuer__gesamteinkommen_y_sn": income, "familie__anzahl_personen_sn": filers}


@cache
def compiled(year):
    """Setting up a year's law takes GETTSIM seconds, and applying it takes milliseconds. So set it up once."""
    return main(
        main_target=MainTarget.tt_function,
        policy_date_str=f"{year}-01-01",
        input_data=InputData.qname(
            inputs(np.zeros(1), np.ones(1, int)) | {"p_id": np.arange(1), "sn_id": np.arange(1)}
        ),
        tt_targets=TTTargets.qname([TARIFF]),
        rounding=False,
        include_warn_nodes=False,
    )


def tax(returns):
    answers = []
    for (year,), rows in returns.group_by("year"):
        with _compiling:
            law = compiled(year)
        due = law(inputs(rows["income"].to_numpy(), rows["filers"].to_numpy()))[TARIFF]
        answers.append(rows.select("row", tax=pl.Series(due)))
    return pl.concat(answers)
