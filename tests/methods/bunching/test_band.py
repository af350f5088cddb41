import pytest

from eti_panel.errors import EstimationError
from tests.methods.bunching.world import finding, incomes, people, table

KINK = {"kink": 50_000, "rates": [0.42, 0.52], "draws": 50}


@pytest.mark.parametrize("keys", [{"method": "saez"}, {"method": "lognormal", "band": 0.01, "flank": 0.08}])
def test_the_true_elasticity_and_density_are_recovered_without_bins(keys):
    found = finding(people(incomes(0, 200_000, elasticity=0.3)), **KINK, **keys)
    assert found.elasticity == pytest.approx(0.3, abs=3 * found.se)
    assert (found.se < 0.01, found.warnings, found.bins) == (True, (), None)
    shown = table(found, "counts").drop_nulls()
    flanks = shown.filter(shown["distance"].abs() > 0.0125)
    assert flanks["counterfactual"].sum() == pytest.approx(flanks["count"].sum(), rel=0.02)


def test_bunchers_outside_the_band_are_flagged():
    frame = people(incomes(0, elasticity=0.3, friction=50))
    spill, check = finding(frame, **KINK, method="lognormal", flank=0.08).warnings
    assert "just above the band" in spill
    assert "puts the elasticity at about 0.3" in check


def test_an_empty_flank_is_refused():
    with pytest.raises(EstimationError, match="one of its flanks"):
        finding(people([50_000] * 20 + [50_700]), **KINK, method="saez")
