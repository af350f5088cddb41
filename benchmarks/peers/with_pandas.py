"""The benchmark job as a researcher writes it in pandas and pyfixest. Arguments: the register's folder, the output."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyfixest as pf

folder, out = map(Path, sys.argv[1:])
files = sorted(folder.glob("income_*.parquet"))
columns = ["pid", "income", "region", "married"]
rows = pd.concat(pd.read_parquet(file, columns=columns).assign(year=int(file.stem[-4:])) for file in files)
if rows.duplicated(["pid", "year"]).any():
    sys.exit("duplicate person-years")
persons = pd.read_parquet(folder / "persons.parquet", columns=["pid", "birth_year", "education"])
rows = rows.merge(persons, on="pid", how="left", validate="many_to_one")
rows["cohort"] = rows.pop("birth_year") // 10 * 3 + rows.pop("education")
national = pd.read_csv(folder / "national.csv")
regional = pd.read_csv(folder / "regional.csv").pivot(index="year", columns="region", values="rate")
prices = pd.read_csv(folder / "prices.csv", index_col="year")["index"]


def log_ntr(year, region, income):
    rate = regional.to_numpy()[regional.index.get_indexer(year), regional.columns.get_indexer(region)]
    for law_year, brackets in national.groupby("year"):
        chosen = (year == law_year).to_numpy()
        position = np.searchsorted(brackets["lower"], income[chosen] * (1 + 1e-12), side="right") - 1
        rate[chosen] += brackets["rate"].to_numpy()[position]
    return np.log(1 - rate)


later = rows[["pid", "income", "region"]].assign(year=rows["year"] - 3)
pairs = rows.merge(later, on=["pid", "year"], suffixes=("", "_end"))
pairs["real"] = pairs["income"] * prices.iloc[-1] / pairs["year"].map(prices)
pairs = pairs[(pairs["real"] >= 1000) & (pairs["income_end"] > 0)].reset_index(drop=True)
year, inflation = pairs["year"], (pairs["year"] + 3).map(prices) / pairs["year"].map(prices)
before = log_ntr(year, pairs["region"], pairs["income"])
pairs["dlog_income"] = np.log(pairs["income_end"] / inflation / pairs["income"])
pairs["dlog_ntr"] = log_ntr(year + 3, pairs.pop("region_end"), pairs.pop("income_end")) - before
pairs["z_synthetic"] = log_ntr(year + 3, pairs["region"], pairs["income"] * inflation) - before
pairs["z_cell"] = pairs.groupby(["cohort", "region", "year"])["z_synthetic"].transform("mean")
pairs["log_income"] = np.log(pairs["real"])
pairs["w"] = pairs.pop("real").clip(upper=1e6)
edges = [-np.inf, *pairs["log_income"].quantile(np.arange(1, 10) / 10), np.inf]
for piece in range(10):
    pairs[f"spline_{piece + 1}"] = pairs["log_income"].clip(edges[piece], edges[piece + 1]) - (piece and edges[piece])
out.mkdir(parents=True, exist_ok=True)
pairs.to_parquet(out / "panel.parquet")

rows["bin"] = np.floor((rows["income"] - rows["year"].map(national.groupby("year")["lower"].max())) / 200 + 0.5)
rows[rows["bin"].abs() <= 40].groupby(["year", "bin"]).size().to_csv(out / "bins.csv")
del rows, later

spline = " + ".join(f"spline_{piece + 1}" for piece in range(10))
formula = f"dlog_income ~ married + {spline} | cohort + region + year | dlog_ntr ~ z_cell"
fit = pf.feols(formula, pairs, vcov={"CRV1": "region + year"}, weights="w")
print(fit.coef()["dlog_ntr"], fit.se()["dlog_ntr"])
