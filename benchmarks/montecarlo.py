"""1,000 replications of one IV cell of Aronsson, Jenderny and Lanot with all four lags; and `simulate` at two sizes."""

import argparse
import shutil

from benchmarks.measure import DATA, eti_panel

TARGET_SECONDS = 60


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--persons", type=int, nargs="*", default=[1_000_000, 10_000_000], help="For simulate.")
    given = parser.parse_args()
    estimators = [word for name in ("synthetic", "lag1", "lag2", "lag3") for word in ("--estimator", name)]
    cost = eti_panel("montecarlo", "--tax", "DK", "--replications", given.replications, *estimators)
    print(cost.output.split("\n\n")[0])
    print(f"\n{given.replications:,} replications: {cost}. Target: 1,000 in at most {TARGET_SECONDS} s.")
    for persons in given.persons:
        folder = DATA / "montecarlo"
        print(f"Simulate {persons:,} people, 10 years: ", end="")
        print(eti_panel("simulate", "--persons", persons, "--years", 10, "--out", folder))
        shutil.rmtree(folder)


if __name__ == "__main__":
    main()
