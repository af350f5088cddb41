"""The study file that goes with a simulated register. Its analyses are also the Monte Carlo's default estimators."""

import json
from pathlib import Path

from eti_panel.simulation import country, presets
from eti_panel.simulation.economy import Economy


def study_names(economy: Economy) -> list[str]:
    """The country's slower estimators have a file of their own."""
    return (
        ["study.toml", "structural.toml"]
        if economy.name == country.NAME and len(economy.years) >= 5
        else ["study.toml"]
    )


def study_text(economy: Economy, form: str = "parquet", name: str = "study.toml") -> str:
    from jinja2 import Environment, StrictUndefined

    # JSON's strings and lists are TOML's too, so a user's column names stay text.
    engine = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    engine.filters["toml"] = lambda value: json.dumps(value, ensure_ascii=False)
    template = engine.from_string(Path(__file__).with_name("study.toml.jinja").read_text(encoding="utf-8"))
    return template.render(
        economy=economy,
        form=form,
        name=name,
        years=len(economy.years),
        is_country=economy.name == country.NAME,
        is_preset=economy.name in presets.NET_OF_TAX,
    )
