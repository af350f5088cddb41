import numpy as np
import polars as pl
import pytest
from scipy import stats

from eti_panel.errors import StudyError
from eti_panel.simulation.country import country
from eti_panel.simulation.presets import NET_OF_TAX, one_kink, preset
from tests.support import outside


def log_incomes(economy, persons=40_000):
    rows, _ = economy.draw(persons, np.random.default_rng(0))
    return np.log(rows["income"].to_numpy()).reshape(persons, -1)


@pytest.mark.parametrize("name", NET_OF_TAX)
def test_presets_are_the_papers_table_17(name):
    published = pl.read_csv(outside("data/published/tax_environments.csv")).filter(environment=name)
    economy = preset(name)
    assert economy.years == tuple(range(2003, 2015))
    for year in economy.years:
        row, brackets = published.row(by_predicate=pl.col("year") == year, named=True), economy.tax.brackets(year, {})
        assert brackets.lower.tolist() == [0, row["kink"]]
        assert 1 - brackets.rate == pytest.approx([row["net_of_tax_below"], row["net_of_tax_above"]])


@pytest.mark.parametrize(("process", "first", "second"), [("ar1", 0.6, 0.36), ("ma1", 0.45 / (1 + 0.45**2), 0)])
def test_potential_income_has_the_stated_moments_from_the_first_year(process, first, second):
    logs = log_incomes(preset("DK").behaving(elasticity=0, process=process, growth=0.02))
    assert logs.mean(axis=0) == pytest.approx(12 + 0.02 * np.arange(12), abs=0.012)
    assert logs.std(axis=0) == pytest.approx(0.7, abs=0.01)
    expected = 0.25 + 0.75 * np.array([first, second])
    assert np.corrcoef(logs.T)[0, 1:3] == pytest.approx(expected, abs=0.015)


def test_student_shocks_keep_the_variance_and_fatten_the_tails():
    logs = log_incomes(preset("DK").behaving(elasticity=0, phi=0, persistence=0, student_t=5)).ravel()
    assert stats.kstest((logs - 12) / 0.7 / np.sqrt(3 / 5), stats.t(5).cdf).pvalue > 0.001


def test_the_share_at_the_kink_is_the_mass_of_the_bunching_interval():
    at_kink = log_incomes(one_kink("large", 0.65, 0.45))[:, 0] == np.log(273_800)
    ends = stats.norm(12, 0.7).cdf(np.log(273_800) - 0.6 * np.log([0.65, 0.45]))
    assert at_kink.mean() == pytest.approx(ends[1] - ends[0], abs=0.004)


def test_non_responders_match_the_mean_and_ignore_a_reform():
    flat = [0.9] * 6 + [0.5] * 6
    economy = one_kink("flat", flat, flat)
    active, half, inert = (log_incomes(economy.behaving(non_responders=share)) for share in (0, 0.5, 1))
    for logs, share in ((active, 1), (half, 0.5), (inert, 0)):
        assert logs[:, 6:].mean() - logs[:, :6].mean() == pytest.approx(share * 0.6 * np.log(0.5 / 0.9), abs=0.01)
    assert inert.mean() == pytest.approx(active.mean())
    same = half == active
    assert (same.all(axis=1) == same.any(axis=1)).all()


def test_noise_is_added_after_the_choice():
    exact, noisy = (log_incomes(preset("DK").behaving(noise=noise), 5000) for noise in (0, 0.01))
    at_kink = exact[:, 0] == np.log(273_800)
    assert (noisy - exact).std() == pytest.approx(0.01, rel=0.02)
    assert noisy[at_kink, 0].std() == pytest.approx(0.01, rel=0.2)


def test_entry_and_exit_leave_unbroken_spells():
    rows, _ = preset("DK").behaving(entry=0.3, exit=0.2).draw(20_000, np.random.default_rng(0))
    spells = rows.group_by("pid").agg(first=pl.min("year"), last=pl.max("year"), rows=pl.len())
    assert spells.height == 20_000
    assert (spells["last"] - spells["first"] + 1 == spells["rows"]).all()
    assert (spells["first"] > 2003).mean() == pytest.approx(0.3, abs=0.01)
    assert (spells.filter(pl.col("first") < 2014)["last"] < 2014).mean() == pytest.approx(0.2, abs=0.01)


def test_people_bunch_at_the_nominal_kink_and_respond_to_their_own_region():
    economy = country(4).behaving(noise=0)
    taxed, free = (own.draw(3000, np.random.default_rng(0))[0] for own in (economy, economy.behaving(elasticity=0)))
    year, income = taxed["year"].to_numpy(), taxed["income"].to_numpy()
    at_kink = taxed.join(economy.layers[0].table, on="year").filter(pl.col("income") == pl.col("lower"))
    assert at_kink["year"].n_unique() == 4
    inside = ~np.isin(income, at_kink["income"])
    expected = free["income"].to_numpy() * (1 - economy.tax.on(taxed).rate(year, income)) ** 0.4
    assert np.abs(income - expected)[inside].max() <= 1


@pytest.mark.parametrize(
    ("change", "message"),
    [({"elasticity": -1}, "elasticity"), ({"student_t": 2}, "greater than 2"), ({"sprad": 1}, "Did you mean 'spread'")],
)
def test_an_impossible_model_is_refused(change, message):
    with pytest.raises(StudyError, match=message):
        preset("DK").behaving(**change)
