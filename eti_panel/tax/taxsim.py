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
_JOINT = 2
_CHILD_AGES = ("age1", "age2", "age3")
_SPOUSE_AMOUNTS = ("swages", "ssemp", "sbusinc", "sprofinc", "sui")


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

    def may_be_blank(self) -> dict[str, pl.Expr]:
        """For some of the register's columns, the rows in which a null means that there is no such child or spouse."""
        inputs = {**self.traits, **self.amounts}

        def number(name: str) -> pl.Expr:
            return pl.col(inputs[name]).cast(pl.Float64, strict=False)

        blank = {inputs[name]: number("mstat") != _JOINT for name in ("sage", *_SPOUSE_AMOUNTS) if name in inputs}
        if ages := [name for name in _CHILD_AGES if name in inputs]:
            known = pl.sum_horizontal(number(name).is_not_null() for name in ages)
            no_more_children = known >= number("depx") if "depx" in inputs else pl.lit(True)
            blank |= {inputs[name]: no_more_children for name in ages}
        return {column: rows.fill_null(False) for column, rows in blank.items()}

    def __call__(self, rows: pl.DataFrame) -> Floats:
        from taxsim_py import calculate_taxes

        columns = {YEAR: YEAR, **self.traits, **self.amounts}
        frame = pl.DataFrame([rows.get_column(column).alias(name) for name, column in columns.items()])
        frame = frame.with_columns(self._whole(frame.get_column(name)) for name in self.traits)
        for column, allowed in self.may_be_blank().items():
            if rows.select((pl.col(column).is_null() & ~allowed).any()).item():
                raise DataError(f"taxsim cannot tax rows with a missing '{column}'.")
        if "state" not in self.traits:
            frame = frame.with_columns(state=0)
        self._check(frame)
        taxes = calculate_taxes(
            self._with_children(self._with_spouse(frame)), state_id_type=self.state_codes, engine="rust"
        )
        due: Floats = taxes.select(self.outputs).sum_horizontal(ignore_nulls=False).to_numpy()
        return due

    def _whole(self, column: pl.Series) -> pl.Series:
        numbers = column.cast(pl.Float64, strict=False)
        blanks = column.null_count() if column.name in ("sage", *_CHILD_AGES) else 0
        if numbers.null_count() > blanks or (numbers != numbers.floor()).any() or (numbers < 0).any():
            raise DataError(
                f"taxsim needs whole numbers from 0 up for `{column.name}`, in '{self.traits[column.name]}'."
            )
        return numbers.cast(pl.Int64)

    def _with_spouse(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Only a joint return has a spouse. The library would tax the amounts and count the age on any return."""
        alone = frame["mstat"] != _JOINT
        for name in _SPOUSE_AMOUNTS:
            if name in frame and (alone & (frame[name].fill_null(0) != 0)).any():
                column, status = self.amounts[name], self.traits["mstat"]
                raise DataError(
                    f"taxsim allows `{name}` only on a joint return, but '{column}' is not 0 in some rows where "
                    f"'{status}' is not {_JOINT}. Mend the filing status, or give taxsim a column of [columns] such as "
                    f'"case when {status} = {_JOINT} then {column} else 0 end".'
                )
        return frame.with_columns(sage=pl.when(~alone).then("sage").otherwise(0)) if "sage" in frame else frame

    def _with_children(self, frame: pl.DataFrame) -> pl.DataFrame:
        """To TAXSIM an age of 0 is no child, and an infant is 1. So a 0 becomes 1 while `depx` counts more children."""
        ages = [name for name in _CHILD_AGES if name in frame]
        if not ages:
            return frame
        if "depx" not in frame:
            if any((frame[name] == 0).any() for name in ages):
                raise StudyError("[[tax]] inputs: taxsim needs `depx` to tell a child aged 0 from no child.")
            return frame.with_columns(pl.col(ages).fill_null(0))
        for name in ages:
            infant = (pl.col(name) == 0) & (pl.sum_horizontal(pl.col(age) > 0 for age in ages) < pl.col("depx"))
            frame = frame.with_columns(pl.when(infant).then(1).otherwise(name).fill_null(0).alias(name))
        return frame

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
