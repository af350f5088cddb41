"""The benchmark job by hand in Polars. Arguments: the register's folder, the output, and the estimator.

polars-reg has no weighted IV, so it gets the two weighted regressions whose ratio is the estimate, and no IV error.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

folder, out, estimator = Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3]
years = sorted(int(file.stem[-4:]) for file in folder.glob("income_*.parquet"))
national = pl.read_csv(folder / "national.csv").partition_by("year", as_dict=True)
regional = pl.read_csv(folder / "regional.csv").partition_by("year", as_dict=True)
prices = dict(pl.read_csv(folder / "prices.csv").rows())
persons = pl.read_parquet(folder / "persons.parquet")
persons = persons.select("pid", cohort=pl.col("birth_year") // 10 * 3 + pl.col("education")).lazy()
income, end = pl.col("income"), pl.col("income_end")


def scan(year):
    return pl.scan_parquet(folder / f"income_{year}.parquet").select("pid", "income", "region", "married")


def log_ntr(year, region, amount):
    rate = pl.lit(0.0)
    for lower, bracket_rate in national[year,].select("lower", "rate").rows():
        rate = pl.when(amount * (1 + 1e-12) >= lower).then(bracket_rate).otherwise(rate)
    return (1 - rate - region.replace_strict(regional[year,]["region"], regional[year,]["rate"])).log()


def pairs_of(year):
    real, inflation = income * prices[years[-1]] / prices[year], prices[year + 3] / prices[year]
    before = log_ntr(year, pl.col("region"), income)
    return (
        scan(year)
        .join(scan(year + 3).drop("married"), on="pid", suffix="_end", validate="1:1")
        .filter(real >= 1000, end > 0)
        .join(persons, on="pid", how="left")
        .with_columns(
            year=year,
            w=real.clip(upper_bound=1e6),
            dlog_income=(end / inflation / income).log(),
            dlog_ntr=log_ntr(year + 3, pl.col("region_end"), end) - before,
            log_income=real.log(),
            z_synthetic=log_ntr(year + 3, pl.col("region"), income * inflation) - before,
        )
        .with_columns(z_cell=pl.col("z_synthetic").mean().over("cohort", "region"))
        .drop("income_end", "region_end")
    )


def bins_of(year):
    index = ((income - national[year,]["lower"].max()) / 200 + 0.5).floor().alias("bin")
    return scan(year).select(index, year=year).filter(pl.col("bin").abs() <= 40).group_by("year", "bin").len()


pairs = pl.concat(pairs_of(year) for year in years[:-3]).collect()
edges = [-np.inf, *np.quantile(pairs["log_income"], np.arange(1, 10) / 10), np.inf]
spline = {f"spline_{i + 1}": pl.col("log_income").clip(edges[i], edges[i + 1]) - (i and edges[i]) for i in range(10)}
pairs = pairs.with_columns(**spline)
out.mkdir(parents=True, exist_ok=True)
pairs.write_parquet(out / "panel.parquet", compression="snappy", statistics=False)
pl.concat(map(bins_of, years)).collect().write_csv(out / "bins.csv")

pairs = pairs.drop("pid", "income", "log_income", "z_synthetic")
controls = f"married + {' + '.join(spline)} | cohort + region + year"
if estimator == "pyfixest":
    import pyfixest as pf

    lean = {"lean": True, "store_data": False, "copy_data": False}
    formula = f"dlog_income ~ {controls} | dlog_ntr ~ z_cell"
    print(pf.feols(formula, pairs, vcov={"CRV1": "region + year"}, weights="w", **lean).coef()["dlog_ntr"])
else:
    import polars_reg

    first = polars_reg.ols(f"dlog_ntr ~ z_cell + {controls}", pairs, weights="w")
    reduced = polars_reg.ols(f"dlog_income ~ z_cell + {controls}", pairs, weights="w", cluster=["region", "year"])
    print(reduced.coefficients[reduced.names.index("z_cell")] / first.coefficients[first.names.index("z_cell")])
