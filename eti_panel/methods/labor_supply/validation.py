"""The reform's ETI in simulated earnings, beside that in the register (Thoresen and Vattø, sections 3.3 and 4)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import erfc, hypot, inf, sqrt

import numpy as np
import polars as pl

from eti_panel.errors import EstimationError, StudyError
from eti_panel.findings import Finding, Table
from eti_panel.hints import nearest
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv import analysis as iv
from eti_panel.methods.iv.options import IvOptions
from eti_panel.methods.labor_supply.design import Design
from eti_panel.methods.labor_supply.effects import REACH
from eti_panel.methods.labor_supply.fit import Fit
from eti_panel.methods.labor_supply.responses import bootstrap_se
from eti_panel.methods.labor_supply.twin import Twin


@dataclass(frozen=True)
class Validation:
    twin: Twin
    named: IvOptions | None
    observed: Sequence[Finding]
    """The register's estimates under `named`, for the model's groups."""

    @classmethod
    def of(cls, design: Design, inputs: Inputs) -> "Validation":
        spec = design.spec
        if spec.compare is None:
            return cls(Twin.of(design, inputs, None), None, ())
        models = [model for model in inputs.specs if isinstance(model, IvOptions)]
        named = next((model for model in models if model.name == spec.compare), None)
        if named is None:
            hint = nearest(spec.compare, [model.name for model in models])
            raise StudyError(f"`compare` names '{spec.compare}', but no [[iv]] has that name.{hint}")
        twin = Twin.of(design, inputs, named)
        observed = [found for found in inputs.earlier if found.name == named.name and set(found.group) == set(spec.by)]
        if not observed:
            observed = iv.estimate([named.model_copy(update={"by": spec.by})], replace(inputs, diagnostics=False))
        return cls(twin, named, observed)

    def complete(self, finding: Finding, fit: Fit) -> Finding:
        """Add the simulated ETI and the comparison. A reform that identifies no ETI leaves the other results."""
        from scipy.special import stdtrit

        try:
            elasticity, se, df = self._simulate(fit)
        except EstimationError as error:
            return replace(finding, warnings=(*finding.warnings, f"No simulated ETI. {error}"))
        finding = replace(finding, elasticity=elasticity)
        if se is not None:
            reach = se * float(stdtrit(df, 0.975))
            finding = replace(finding, se=se, ci=(elasticity - reach, elasticity + reach))
        return self._compare(finding, fit, self.named) if self.named else finding

    def _simulate(self, fit: Fit) -> tuple[float, float | None, float]:
        """The ETI, its error, and that error's degrees of freedom."""
        spec = fit.data.design.spec
        estimates, *replications = fit.fitted.replicates()
        if spec.simulation == "draws" and replications:
            nearby = replace(fit.fitted, shifts=fit.axes()).replicates(REACH)[1:]
            elasticity, se, moved = self.twin.elasticity(fit, estimates, nearby)
            return elasticity, hypot(se, *((value - elasticity) / REACH for value in moved)), inf
        # Expected earnings cross thresholds as the parameters move, which only whole steps show.
        values, errors = np.array([self.twin.elasticity(fit, step)[:2] for step in (estimates, *replications)]).T
        spread = bootstrap_se(values)
        return float(values[0]), None if spread is None else hypot(spread, errors[0]), len(replications) - 1

    def _compare(self, finding: Finding, fit: Fit, named: IvOptions) -> Finding:
        other = next((found for found in self.observed if dict(found.group) == dict(finding.group)), None)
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
