"""The reform's ETI in simulated earnings, by the code that estimates it in the register (Thoresen and Vattø, 3.3)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import erfc, hypot, sqrt
from typing import Any

import numpy as np
import polars as pl

from eti_panel.analyses import dispatch
from eti_panel.analyses.inputs import Inputs, required
from eti_panel.analyses.labor_supply.fit import Fit
from eti_panel.analyses.labor_supply.responses import bootstrap_se
from eti_panel.engine.partitions import Partition, Store
from eti_panel.errors import DataError, EstimationError, StudyError
from eti_panel.findings import Finding, Table
from eti_panel.hints import nearest
from eti_panel.options.iv import IvOptions
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.build import build_panel
from eti_panel.panel.panel import Panel
from eti_panel.reduce.labor_supply.design import Design
from eti_panel.reduce.labor_supply.simulated import simulated_register


@dataclass(frozen=True)
class Validation:
    inputs: Inputs
    panel: PanelOptions
    iv: IvOptions
    """For the simulated panel."""
    named: IvOptions | None
    observed: Sequence[Finding]
    """The register's estimates under `named`, for the model's groups."""

    @classmethod
    def of(cls, design: Design, inputs: Inputs) -> "Validation":
        spec = design.spec
        assert spec.reform_year is not None
        rules = inputs.panel.options if inputs.panel else PanelOptions()
        panel = rules.model_copy(update={"span": abs(spec.reform_year - design.year)})
        if spec.compare is None:
            # Simulated earnings have no mean reversion and no trend to control for.
            return cls(inputs, panel, IvOptions.parse({"name": spec.name, "income_control": "none"}), None, ())
        named = next((own for own in inputs.iv if own.name == spec.compare), None)
        if named is None:
            hint = nearest(spec.compare, [own.name for own in inputs.iv])
            raise StudyError(f"`compare` names '{spec.compare}', but no [[iv]] has that name.{hint}")
        observed = [own for own in inputs.earlier if own.name == named.name and set(own.group) == set(spec.by)]
        if not observed:
            observed = dispatch.estimate([named.model_copy(update={"by": spec.by})], replace(inputs, diagnostics=False))
        # Only the point estimate is used, and one base year cannot carry clusters such as years.
        simulated = IvOptions.parse(named.model_dump(exclude_unset=True, exclude={"by", "cluster"}))
        return cls(inputs, panel, simulated, named, observed)

    def columns(self) -> list[str]:
        """The register's columns that the simulated people must carry."""
        held = {name.lower() for name in required(self.inputs.register, "a register").columns}
        return [name for name in (*self.panel.columns(), *self.iv.columns()) if name.lower() in held]

    def complete(self, finding: Finding, fit: Fit) -> Finding:
        """Add the simulated ETI and the comparison. A reform that identifies no ETI leaves the other results."""
        from scipy.special import stdtrit

        try:
            values = np.array([self._elasticity(fit, number) for number in range(len(fit.fitted.replicates))])
        except EstimationError as error:
            return replace(finding, warnings=(*finding.warnings, f"No simulated ETI. {error}"))
        elasticity, se = float(values[0]), bootstrap_se(values)
        finding = replace(finding, elasticity=elasticity, se=se)
        if se is not None:
            reach = se * float(stdtrit(len(values) - 2, 0.975))
            finding = replace(finding, ci=(elasticity - reach, elasticity + reach))
        return self._compare(finding, fit, self.named) if self.named else finding

    def _elasticity(self, fit: Fit, replicate: int) -> float:
        inputs, design = self.inputs, fit.data.design
        quiet = replace(inputs.workers, progress=None)
        with inputs.scratch() as store:
            register = simulated_register(fit.fitted, replicate, fit.data.pieces, quiet, store)
            options = self.panel.model_copy(update={"lags": ()})
            try:
                panel = build_panel(register, design.tax, inputs.prices, options, quiet, store, checked=False)
            except DataError as error:
                raise EstimationError(str(error)) from None
            if self.named and self.panel.lags:
                parts = quiet.map(partial(_with_lags, self.panel.lags, store), list(enumerate(panel.parts)))
                panel = replace(panel, parts=tuple(parts), options=self.panel)
            simulated = replace(inputs, workers=quiet, register=register, panel=panel, diagnostics=False, earlier=())
            (found,) = dispatch.estimate([self.iv], simulated)
        if found.elasticity is None:
            raise EstimationError(" ".join(found.warnings))
        return found.elasticity

    def _compare(self, finding: Finding, fit: Fit, named: IvOptions) -> Finding:
        other = next((own for own in self.observed if dict(own.group) == dict(finding.group)), None)
        if other is None or other.elasticity is None or finding.elasticity is None:
            return replace(finding, warnings=(*finding.warnings, f"'{named.name}' has no estimate for this group."))
        warnings = finding.warnings
        if fit.data.design.spec.where not in (None, named.where):
            warnings += (f"This analysis has a `where` that '{named.name}' lacks, so they may cover other people.",)
        difference = finding.elasticity - other.elasticity
        se = hypot(finding.se, other.se) if finding.se and other.se else None
        comparison = {
            "panel": other.elasticity,
            "panel_se": other.se,
            "difference": difference,
            "difference_se": se,
            "p_value": erfc(abs(difference) / se / sqrt(2)) if se else None,
        }
        row = {"structural": finding.elasticity, "structural_se": finding.se, **comparison}
        frame = pl.DataFrame([row]).cast(pl.Float64).with_columns(persons=min(finding.persons, other.persons))
        table = Table("validation", f"The model beside the panel estimate '{named.name}'", frame, "persons")
        fields = {**finding.fields, "validation": {"iv": named.name, **comparison}}
        return replace(finding, warnings=warnings, fields=fields, tables=(*finding.tables, table))


def _with_lags(lags: Sequence[int], store: Store, job: tuple[int, Partition]) -> Partition:
    """The model is static: earlier real earnings are those of the base year, and so give the same instrument."""
    number, part = job
    copies = {f"z_lag{lag}": "z_synthetic" for lag in lags} | {f"log_income_lag{lag}": "log_income" for lag in lags}
    return store.put(f"lagged-{number}", part.read().with_columns(**copies))
