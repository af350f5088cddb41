"""The report says what each analysis is, and shows the law as it is."""

import re
from dataclasses import replace
from html import unescape

import polars as pl
import pytest

from eti_panel.options.report import ReportOptions
from eti_panel.options.tax import TaxOptions
from eti_panel.report import release
from eti_panel.report.disclosure.masking import Mask
from eti_panel.report.schedules import schedules
from eti_panel.report.sketches import Sketch
from eti_panel.tax.system import Tax
from tests.report.made_up import model, released


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setattr(release, "write_figures", lambda *_: (None, {}))

    def words(*findings, **more):
        released(tmp_path, *findings, **more)
        body = (tmp_path / "report.html").read_text(encoding="utf-8").split("<body>")[1]
        return " ".join(unescape(re.sub("<[^>]+>", " ", body)).split())

    return words


def test_the_report_has_the_studys_words_and_says_once_what_groups_share(page):
    words = {"title": "Weber <b>", "note": "Sound here.", "specification": "Growth on the tax."}
    groups = [
        model(group={"sex": "f"}, rests_on=("Shocks fade.", "Only she."), **words),
        model(group={"sex": "m"}, rests_on=("Shocks fade.",), **words),
    ]
    text = page(*groups, report=ReportOptions(title="A tax cut", note="The truth is 0.4."))
    assert text.startswith("A tax cut")
    for once in ("The truth is 0.4.", *words.values(), "This rests on Shocks fade.", "This also rests on Only she."):
        assert text.count(once) == 1, once
    assert "married -0.020 0.011 [-0.042, 0.002] 0.079" in text


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        (
            {"pre_trend_test": {"statistic": 9.0, "df": 3, "p_value": 0.0002}},
            "moving apart before the reform (p < 0.001)",
        ),
        ({"pre_trend_test": {"statistic": 1.0, "df": 3, "p_value": 0.4}}, "no sign of moving apart (p = 0.400)"),
        ({"attrition": {"estimate": 0.05, "se": 0.01}}, "The instrument affects who leaves the sample"),
        ({"attrition": {"estimate": 0.01, "se": 0.01}}, "The instrument shows no effect on who leaves"),
        ({"attrition": {"estimate": 0.0, "se": 0.0}}, "Nobody leaves the sample"),
        ({"trend_test": {"statistic": 30.0, "df": 8, "p_value": 0.01, "elasticity": 0.25}}, "would be 0.250."),
        ({"placebo_reforms": {"bias": -0.1, "spread": 0.2, "ratio": 3.0, "ci": [0.0, 0.8]}}, "are 3.0 times as large"),
        ({"response_path": [{"lag": 0, "estimate": 0.1}, {"lag": 2, "estimate": 0.3}]}, "0.300 in all 2 years later"),
        ({"noise": 0.012}, "that they aim at by 1.2%"),
        ({"first_stage_f": 4.25}, "is 4.2, under the usual threshold"),
    ],
)
def test_a_check_is_read_out_in_words(page, fields, said):
    assert said in page(replace(model(), fields=fields))


def layer(frame, **keys):
    tax = Tax.read([TaxOptions.parse({"schedule": pl.DataFrame(frame), **keys})], "income")
    return schedules(tax, Mask(""))[0]


def corners(sketch, top_x, top_rate):
    """The first line, back in incomes and rates."""
    points = (map(float, point.split(",")) for point in sketch.lines[0][2].split())
    return [(round(x / Sketch.width * top_x, -1), round((1 - y / Sketch.height) * top_rate, 2)) for x, y in points]


def test_a_layer_shows_its_base_its_divisor_its_rising_rates_and_its_names():
    brackets = {"year": 2001, "lower": [1000, 5000], "rate": [0.1, 0.4], "rate_end": [0.3, None], "name": [None, "top"]}
    shown = layer(brackets, base="income + capital", money="capital", divisor="1 + joint")
    assert "`income + capital`" in shown.note
    assert "`1 + joint` equal shares" in shown.note
    assert shown.grid.header[-1].endswith("base per share")
    assert " ".join(shown.grid.rows[0][1].split()) == "10% from 1,000, rising evenly to 30% · 40% from 5,000 (top)"
    assert corners(shown.sketches[0], 6500, 0.4) == [
        (0, 0),
        (1000, 0),
        (1000, 0.1),
        (5000, 0.3),
        (5000, 0.4),
        (6500, 0.4),
    ]


def test_flat_rates_are_drawn_over_the_years_and_one_bracket_with_a_threshold_over_income():
    flat = layer({"year": [2001, 2002] * 2, "town": [1, 1, 2, 2], "lower": 0, "rate": [0.2, 0.21, 0.3, 0.3]}, by="town")
    assert [(sketch.x_label, len(sketch.lines)) for sketch in flat.sketches] == [("Year", 2)]
    assert [row[:2] for row in flat.grid.rows] == [("1", "2001"), ("1", "2002"), ("2", "2001\N{EN DASH}2002")]
    assert layer({"year": [2001], "lower": 9000, "rate": 0.15}).sketches[0].x_label == "Nominal income"
