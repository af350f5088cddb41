"""The rules, one at a time."""

from dataclasses import replace

import polars as pl
import pytest

from eti_panel.engine.samples import Flow
from eti_panel.errors import StudyError
from eti_panel.findings import Table
from eti_panel.options.disclosure import DisclosureOptions
from eti_panel.registers.account import Account, LinkAccount, YearAccount
from eti_panel.report.stored import results_json
from tests.report.made_up import controlled, histogram, regression

FULL = [[50, 50, 50, 90, 50, 50, 50], [60, 60, 60, 99, 60, 60, 60]]


def rows(flow):
    return [step["rows"] for step in flow]


def steps(*counts):
    return Flow(tuple(zip(("read", "where age > 20", "x is known", "y is known"), counts, strict=False)))


def test_a_release_without_small_cells_loses_nothing():
    finding = histogram(FULL)
    results = controlled(finding, regression(), sample=steps(9000, 8000, 7999))
    assert results[0].bins.equals(finding.bins.drop("persons"))
    assert results[0].tables["bins"].equals(finding.tables[0].frame.drop("persons"))
    assert (results[0].elasticity, results[0].excess_mass) == (finding.elasticity, finding.fields["excess_mass"])
    assert (results[0].n, results[1].n, rows(results.sample)) == (849, 5000, [9000, 8000, 7999])
    assert results.disclosure["suppressed"] == []


def test_one_small_yearly_bin_costs_one_more_and_leaves_the_figure_whole():
    estimate = controlled(histogram([[50, 4, 50, 90, 50], [50, 70, 50, 90, 50], [50, 30, 50, 90, 50]]))[0]
    assert estimate.bins.filter(pl.col("count").is_null()).select("year", "bin").rows() == [(2001, -1), (2003, -1)]
    assert estimate.tables["bins"]["count"].to_list() == [150, 104, 150, 270, 150]


@pytest.mark.parametrize(("min_cell", "hidden"), [(50, 0), (51, 12)])
def test_a_cell_of_exactly_min_cell_is_released(min_cell, hidden):
    assert controlled(histogram(FULL), min_cell=min_cell)[0].bins["count"].null_count() == hidden


def test_persons_count_and_weights_do_not():
    finding = histogram(FULL)
    heavy = finding.bins.with_columns(count=pl.col("persons") * 1000.5).with_columns(
        persons=pl.when(bin=2, year=2001).then(2).otherwise("persons")
    )
    assert controlled(replace(finding, bins=heavy))[0].bins.filter(bin=2)["count"].to_list() == [None, None]


def test_many_rows_of_few_persons_are_withheld_wherever_their_count_appears():
    results = controlled(regression(n=108, persons=9), sample=steps(5000, 108))
    assert (results[0].withheld, results[0].elasticity, results[0].n, results[0].fields) == (True, None, None, {})
    assert rows(results.sample) == [5000, None]


def test_a_thin_window_withholds_the_estimate_since_it_gives_the_count():
    estimate = controlled(histogram([50, 50, 50, 4, 50, 50, 50]))[0]
    assert (estimate.withheld, estimate.elasticity, estimate.fields, estimate.tables) == (True, None, {}, {})


@pytest.mark.parametrize(("hole", "share", "shown"), [(0, 0.0, 0), (3, None, None)])
def test_the_hole_above_a_notch_is_released_if_empty_and_not_if_thin(hole, share, shown):
    finding = histogram([50] * 8 + [400, hole] + [50] * 7)
    sums = {"excess_mass": (0, 0), "dominated_share": (1, 1)}
    estimate = controlled(replace(finding, fields={"dominated_share": hole / 50}, bin_sums=sums))[0]
    assert estimate.elasticity == finding.elasticity
    assert (estimate.dominated_share, estimate.bins.filter(bin=1)["count"].item()) == (share, shown)


def test_a_count_that_the_input_lacks_hides_no_other():
    finding = histogram(FULL)
    absent = (pl.col("bin") == 2) & (pl.col("year") == 2001)
    bins = finding.bins.with_columns(
        count=pl.when(~absent).then("count"), persons=pl.when(absent).then(0).otherwise("persons")
    )
    assert controlled(replace(finding, bins=bins))[0].bins["count"].null_count() == 1


def test_checks_beside_an_estimate_are_coarse_once_a_pooled_bin_is_hidden():
    def released(counts):
        finding = histogram(counts)
        table = Table("sensitivity", "", pl.DataFrame({"elasticity": [0.123456]}))
        estimate = controlled(replace(finding, tables=(*finding.tables, table), fields={"bounds": [0.123456, 0.7891]}))[
            0
        ]
        return estimate.tables["sensitivity"].item(), estimate.bounds, estimate.elasticity

    assert released(FULL) == (0.123456, [0.123456, 0.7891], 0.0123456789)
    assert released([3, *[50] * 12]) == (0.12, [0.12, 0.79], 0.0123456789)


def test_a_mean_by_bin_goes_with_the_count_of_its_bin():
    finding = histogram([3, *[50] * 12])
    means = finding.tables[0].frame.select("bin", "persons", mean=1 / pl.col("count"))
    table = Table("means", "", means, "persons", ("bin",))
    tables = controlled(replace(finding, tables=(*finding.tables, table)))[0].tables
    assert tables["means"]["mean"].is_null().to_list() == tables["bins"]["count"].is_null().to_list()
    assert tables["means"]["mean"].null_count() == 5


def regions(*sizes):
    return [
        regression("by", {"region": label}, n) for label, n in zip(("north", "south", "Rareisle"), sizes, strict=True)
    ]


def test_a_small_group_loses_its_label_and_the_others_go_on():
    results = controlled(*regions(3000, 2000, 3))
    assert [(estimate.group["region"], estimate.elasticity, estimate.n) for estimate in results] == [
        ("north", 0.4, 3000),
        ("south", 0.4, 2000),
        (None, None, None),
    ]
    assert "Rareisle" not in results_json(results) + str(results)


def test_the_next_smallest_group_loses_its_counts_where_the_total_is_released():
    results = controlled(*regions(3000, 2000, 3), sample=steps(5003))
    assert [
        (estimate.elasticity, estimate.n, estimate.clusters, rows(estimate.sample))
        for estimate in results.estimates[:2]
    ] == [
        (0.4, 3000, 3000, [3000]),
        (0.4, None, None, [None]),
    ]
    assert rows(results.sample) == [5003]


def test_a_small_year_keeps_its_label():
    results = controlled(regression("by", {"year": 2001}), regression("by", {"year": 2002}, n=4))
    assert [(estimate.group, estimate.withheld) for estimate in results] == [
        ({"year": 2001}, False),
        ({"year": 2002}, True),
    ]


def test_the_coefficient_of_a_rare_category_goes_with_its_label():
    fields = {"coefficients": {"status=single": 0.1, "status=royal": 2.0}}
    support = {("coefficients", "status=single"): 10, ("coefficients", "status=royal"): 9}
    assert controlled(regression(fields=fields, support=support))[0].coefficients == {"status=single": 0.1}


@pytest.mark.parametrize(
    ("dominance", "means"), [(None, [1.0, 2.0, 3.0]), (0.6, [1.0, 2.0, 3.0]), (0.5, [None, 2.0, None])]
)
def test_a_dominated_mean_is_hidden_with_a_second_one(dominance, means):
    frame = pl.DataFrame({"third": [1, 2, 3], "mean": [1.0, 2.0, 3.0], "people": [40, 50, 60], "top": [0.1, 0.1, 0.6]})
    finding = regression(tables=(Table("thirds", "", frame, "people", ("third",), "top"),))
    table = controlled(finding, dominance=dominance)[0].tables["thirds"]
    assert table.to_dict(as_series=False) == {"third": [1, 2, 3], "mean": means}


def test_two_small_rows_do_not_cover_for_each_other():
    frame = pl.DataFrame({"hours": [0, 10, 20, 40], "persons": [100, 1, 1, 4898]})
    finding = regression(tables=(Table("hours", "", frame, "persons", ("hours",), counts=("persons",)),))
    assert controlled(finding)[0].tables["hours"]["persons"].to_list() == [None, None, None, 4898]


def test_a_small_loss_to_a_condition_is_folded_into_the_next_large_one():
    results = controlled(sample=steps(9000, 8998, 8998, 7000))
    assert rows(results.sample) == [9000, None, None, 7000]
    assert "age > 20" not in str(results.disclosure["to_check"])


def test_a_small_loss_that_cannot_be_folded_is_pointed_out():
    results = controlled(regression(n=8998, sample=steps(9000, 8998)))
    assert (results[0].n, rows(results[0].sample)) == (8998, [9000, 8998])
    assert "'where age > 20' drops fewer than 10 rows" in results.disclosure["to_check"][0]


def linkage(*years, links=()):
    account = Account(tuple(YearAccount(2001 + t, *counts) for t, counts in enumerate(years)), links)
    return controlled(account=account, sample=steps(sum(counts[0] for counts in years))).linkage


def test_a_small_entry_is_hidden_with_the_exit_that_would_give_it():
    years = linkage((500, 500, None, None), (463, 463, 3, 40), (463, 463, 0, 0))["years"]
    assert [(year["persons"], year["entered"], year["exited"]) for year in years[1:]] == [
        (463, None, None),
        (463, 0, 0),
    ]


def test_a_stray_year_follows_from_neither_the_total_nor_its_neighbors():
    years = linkage((2, 2, None, None), (501, 500, 499, 1), (600, 600, 150, 50), (700, 700, 130, 30))["years"]
    assert [list(year.values())[1:] for year in years] == [
        [None] * 4,
        [None] * 4,
        [600, 600, None, None],
        [700, 700, 130, 30],
    ]


def test_a_link_that_matches_a_few_gives_neither_count_nor_rate():
    (link,) = linkage((500, 500, None, None), links=(LinkAccount("/srv/kim/rare.csv", 40, 0, 1, 3, 0.006),))["links"]
    assert (link["matched"], link["match_rate"], link["duplicates"]) == (None, None, 1)


@pytest.mark.parametrize("given", [{"min_cell": 0}, {"dominance": 85}, {"dominance": 0}])
def test_impossible_rules_are_refused(given):
    with pytest.raises(StudyError, match=next(iter(given))):
        DisclosureOptions.parse(given)


def test_a_dominated_field_is_left_out_only_under_the_rule():
    finding = regression(fields={"mean_income": 9e5, "degree": 4}, top_shares={("mean_income",): 0.8})
    assert controlled(finding)[0].fields == finding.fields
    results = controlled(finding, dominance=0.5)
    assert results[0].fields == {"degree": 4}
    assert "mean_income" in results.disclosure["suppressed"][0]


def test_a_table_without_keys_loses_its_small_rows_whole():
    frame = pl.DataFrame({"rate": [10, 20, 65], "pairs": [4900, 98, 2]})
    finding = regression(tables=(Table("moves", "", frame, "pairs", counts=("pairs",)),))
    assert controlled(finding)[0].tables["moves"].rows() == [(10, 4900)]


def test_groups_are_protected_within_each_point_of_a_grid():
    sizes = {1: (3000, 2000, 3), 2: (2900, 1900, 4)}
    grid = [
        replace(finding, group=finding.group | {"span": span}) for span in sizes for finding in regions(*sizes[span])
    ]
    results = controlled(*grid, sample=steps(5003, 4804))
    assert [estimate.n for estimate in results] == [3000, None, 2900, None, None]


def test_two_estimates_on_almost_the_same_rows_are_pointed_out():
    results = controlled(regression("a", n=5000), regression("b", n=4998), regression("c", n=4000))
    assert results.disclosure["to_check"][:-1] == ["The samples of 'b' and 'a' differ in size by fewer than 10 rows."]


def test_a_min_cell_of_one_releases_everything_even_empty_bins():
    results = controlled(histogram([0, 1, 50, 90, 50, 2, 0]), *regions(3000, 1, 0), min_cell=1)
    assert results[0].bins["count"].to_list() == [0, 1, 50, 90, 50, 2, 0]
    assert [estimate.n for estimate in results["by"]] == [3000, 1, 0]
    assert "may describe one person" in results.disclosure["rules"][0]


def test_a_year_without_rows_keeps_its_reason():
    empty = regression("by", {"year": 2001}, 0, elasticity=None, warnings=("No lag.",), sample=steps(900, 0))
    (estimate,) = controlled(empty)
    assert (estimate.withheld, estimate.warnings, rows(estimate.sample)) == (False, ("No lag.",), [900, 0])


def test_a_precise_estimate_on_blank_pooled_bins_is_pointed_out():
    results = controlled(histogram([3, *[50] * 12], "sparse"), histogram(FULL, "full", width=77))
    assert [line[:22] for line in results.disclosure["to_check"][:-1]] == ["Some bins of 'sparse' "]
