from dataclasses import replace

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


def untaxed(**keys):
    return log_incomes(preset("DK").behaving(elasticity=0, **keys))


def test_a_walk_adds_its_variance_every_year():
    logs = untaxed(phi=1, walk=0.1)
    assert (logs - logs[:, :1]).var(axis=0) == pytest.approx(0.01 * np.arange(12), rel=0.03)


def test_the_top_is_pareto_and_the_mean_stays():
    logs = np.sort(untaxed(phi=1, spread=0.2, pareto=2)[:, 0])
    assert 1 / (logs[-4000:] - logs[-4001]).mean() == pytest.approx(2, rel=0.05)
    assert logs.mean() == pytest.approx(12, abs=0.01)


def test_jumps_keep_the_variance_and_have_the_mixtures_kurtosis():
    logs = untaxed(phi=0, persistence=0, jumps=0.1).ravel()
    assert logs.std() == pytest.approx(0.7, rel=0.01)
    assert stats.kurtosis(logs, fisher=False) == pytest.approx(3 * (0.9 + 62.5) / 3.4**2, rel=0.05)


def test_inequality_grows_steadily_or_in_three_years():
    steady, episode = untaxed(phi=1, widening=0.01), untaxed(phi=1, episode=0.02, episode_year=2006)
    assert np.diff(steady.std(axis=0)) == pytest.approx(0.007, rel=0.02)
    assert episode.std(axis=0) / episode[:, 0].std() == pytest.approx([1, 1, 1.02, 1.04] + [1.06] * 8)


def test_top_shocks_move_the_top_together_and_nobody_else():
    calm = untaxed(phi=1)
    moved, rank = untaxed(phi=1, top_shock=0.02) - calm, stats.rankdata(calm[:, 0]) / len(calm)
    assert not moved[rank < 0.75].any()
    assert np.linalg.matrix_rank(moved[rank > 0.9], tol=1e-8) == 1
    assert 0.01 < np.diff(moved[rank > 0.9].mean(axis=0)).std() < 0.03


@pytest.mark.parametrize("key", ["region_shock", "region_trend"])
def test_blocks_of_one_history_share_their_regions_fortunes(key):
    calm = replace(country(12), whole_incomes=False).behaving(elasticity=0)

    def fortunes(seed, history):
        moved, rows = (
            economy.draw(2000, np.random.default_rng(seed), history=history)[0]
            for economy in (calm.behaving(**{key: 0.01}), calm)
        )
        gaps = rows.with_columns(gap=(moved["income"] / rows["income"]).log()).group_by("region", "year")
        return gaps.agg(pl.mean("gap")).sort("region", "year")["gap"].to_numpy().reshape(30, 12)

    first = fortunes(0, history=1)
    assert fortunes(1, history=1) == pytest.approx(first)
    assert fortunes(0, history=None) != pytest.approx(fortunes(1, history=None))
    assert np.diff(first).std() == pytest.approx(0.01, rel=0.35)
    assert np.allclose(np.diff(first, 2), 0) == (key == "region_trend")


def test_a_slow_response_closes_its_share_of_the_gap_each_year():
    flat = [0.9] * 6 + [0.5] * 6
    economy = one_kink("flat", flat, flat).behaving(phi=1, speed=0.4)
    logs = log_incomes(economy, 10)
    made = np.append(np.zeros(6), 1 - 0.6 ** np.arange(1, 7))
    assert logs - logs[:, :1] == pytest.approx(np.tile(made * 0.6 * np.log(0.5 / 0.9), (10, 1)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"region_shock": 0.01}, "need regions"),
        ({"episode_year": 1990}, "2003 to 2014"),
        ({"top_shock": 0.01, "phi": 0}, "Set `phi`"),
    ],
)
def test_a_drift_that_the_economy_cannot_have_is_refused(change, message):
    with pytest.raises(StudyError, match=message):
        preset("DK").behaving(**change).draw(10, np.random.default_rng(0))
