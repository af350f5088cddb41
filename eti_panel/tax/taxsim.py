"""US federal and state law from taxsim-py.

That library taxes a null or misspelt input as zero and reads any state code as its own, so both are checked here.
Only its amounts are used: its marginal rates are in percent, and can be 100 at a notch.
"""

from dataclasses import dataclass
from typing import Any

import polars as pl

from eti_panel.engine.partitions import YEAR
from eti_panel.errors import DataError, StudyError
from eti_panel.estimators.arrays import Floats
from eti_panel.hints import nearest
from eti_panel.options.tax import TaxOptions

_OUTPUTS = {"federal": "fiitax", "state": "siitax", "payroll": "tfica"}
_FIRST_FEDERAL_YEAR, _FIRST_STATE_YEAR = 1960, 1977


@dataclass(frozen=True)
class Taxsim:
    traits: dict[str, str]
    amounts: dict[str, str]
    """Like `traits`, from TAXSIM's name to the register's column."""
    state_codes: str
    outputs: tuple[str, ...]

    @classmethod
    def of(cls, options: TaxOptions) -> "Taxsim":
        try:
            from taxsim_py.engine import inputs as known
        except ImportError:
            raise StudyError('calculator = "taxsim" needs the extra: pip install ".[taxsim]"') from None
        counts = (*known.COUNT_INPUTS, *known.DEPENDENT_DEFAULT_INPUTS, *known.OPTIONAL_CHILD_COUNT_INPUTS)
        names = ("state", "mstat", *counts, *known.DOLLAR_INPUTS)
        for name in options.inputs:
            if name not in names:
                raise StudyError(f"[[tax]] inputs: taxsim has no input '{name}'.{nearest(name, names)}")
        amounts = {name: column for name, column in options.inputs.items() if name in known.DOLLAR_INPUTS}
        if "mstat" not in options.inputs or not amounts:
            raise StudyError(
                "[[tax]] inputs: taxsim needs the filing status and at least one amount, as in "
                '{ mstat = "filing_status", pwages = "income", state = "state" }.'
            )
        if "state" in options.inputs and options.state_codes is None:
            raise StudyError(
                '[[tax]]: set state_codes = "fips" or "taxsim". California is 6 in one and 5 in the other.'
            )
        if "state" in options.taxes and "state" not in options.inputs:
            raise StudyError('[[tax]] inputs: state tax needs a `state`. For federal tax alone, set taxes = "federal".')
        traits = {name: column for name, column in options.inputs.items() if name not in amounts}
        outputs = tuple(_OUTPUTS[tax] for tax in dict.fromkeys(options.taxes))
        return cls(traits, amounts, options.state_codes or "taxsim", outputs)

    def __call__(self, rows: pl.DataFrame) -> Floats:
        from taxsim_py import calculate_taxes

        columns = {YEAR: YEAR, **self.traits, **self.amounts}
        frame = pl.DataFrame([rows.get_column(column).alias(name) for name, column in columns.items()])
        frame = frame.with_columns(self._whole(frame.get_column(name)) for name in self.traits)
        if "state" not in self.traits:
            frame = frame.with_columns(state=0)
        self._check(frame)
        taxes = calculate_taxes(frame, state_id_type=self.state_codes, engine="rust")
        due: Floats = taxes.select(self.outputs).sum_horizontal(ignore_nulls=False).to_numpy()
        return due

    def _whole(self, column: pl.Series) -> pl.Series:
        numbers = column.cast(pl.Float64, strict=False)
        if numbers.has_nulls() or (numbers != numbers.floor()).any() or (numbers < 0).any():
            raise DataError(
                f"taxsim needs whole numbers from 0 up for `{column.name}`, in '{self.traits[column.name]}'."
            )
        return numbers.cast(pl.Int64)

    def _check(self, frame: pl.DataFrame) -> None:
        from taxsim_py.api import LAST_SUPPORTED_YEAR
        from taxsim_py.calculators.states import FIPS_TO_TAXSIM
        from taxsim_py.engine.inputs import SUPPORTED_MSTAT

        first = _FIRST_STATE_YEAR if "state" in self.traits else _FIRST_FEDERAL_YEAR
        outside = frame[YEAR].filter(~frame[YEAR].is_between(first, LAST_SUPPORTED_YEAR))
        if len(outside):
            raise DataError(f"taxsim lacks the year {outside[0]}: it covers {first} to {LAST_SUPPORTED_YEAR}.")
        states: Any = FIPS_TO_TAXSIM.keys() if self.state_codes == "fips" else FIPS_TO_TAXSIM.values()
        if not frame["state"].is_in(list(states)).all():
            raise DataError(f"'{self.traits['state']}' holds values that are not {self.state_codes} state codes.")
        if not frame["mstat"].is_in(SUPPORTED_MSTAT).all():
            raise DataError(
                f"'{self.traits['mstat']}' must hold filing statuses: 1 single, 2 joint, 6 separate, 8 dependent."
            )
