"""The tutorial prints what it says, and the lines of stata.md are its models."""

import numpy as np
import pandas as pd
import pytest

from docs.draw_tutorial import PAGE, follow


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    return folder / "results", follow(folder, '[export]\nformats = ["stata"]\n[report]\nfigures = ["svg"]\n')


def test_the_page_shows_the_real_output(followed):
    folder, results = followed
    page = PAGE.read_text(encoding="utf-8")
    assert "\n".join(str(results).splitlines()[:9]) in page
    for name in ("table1", "table2"):
        assert (folder / "release" / "tables" / f"{name}.md").read_text(encoding="utf-8") in page


def test_the_stata_lines_are_the_tutorials_models(followed):
    pyfixest = pytest.importorskip("pyfixest")
    folder, results = followed
    panel = pd.read_stata(folder / "microdata" / "panel.dta")
    lagged = panel["log_income_lag2"]
    # As `mkspline ..., pctile`, whose percentiles average two neighbors where the rank is whole.
    knots = np.quantile(lagged.dropna(), np.arange(1, 10) / 10, method="averaged_inverted_cdf")
    for piece, ends in enumerate(zip([None, *knots], [*knots, None], strict=True), start=1):
        panel[f"lagged_{piece}"] = lagged.clip(*ends)
    for name, stem, instrument in (("base_year", "spline", "z_synthetic"), ("lagged", "lagged", "z_lag2")):
        spline = " + ".join(f"{stem}_{piece}" for piece in range(1, 11))
        formula = f"dlog_income ~ {spline} | year | dlog_ntr ~ {instrument}"
        fit = pyfixest.feols(formula, panel.dropna(subset=instrument), vcov={"CRV1": "region"})
        assert fit.coef()["dlog_ntr"] == pytest.approx(results[name].elasticity, abs=1e-5)
        assert fit.se()["dlog_ntr"] == pytest.approx(results[name].se, rel=1e-3)
