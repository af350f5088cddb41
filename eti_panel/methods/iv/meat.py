"""From the sums of pass two to what a model's clustered variance needs."""

from eti_panel.errors import EstimationError
from eti_panel.estimators.iv.variance import Meat, absorbed_parameters
from eti_panel.methods.iv.absorbed import Absorbed
from eti_panel.methods.iv.scores import Sums, nesting_checks


def meat_of(absorbed: Absorbed, sums: Sums, model: int, regressors: int, rows: str = "pairs") -> tuple[Meat, list[int]]:
    """And the number of clusters in each dimension. `rows` is what an error calls them."""
    sample, moments, scores = absorbed.job.sample, absorbed.moments, sums["scores", model]
    levels = [table.height for table in moments.levels[: len(sample.absorb)]] + [moments.persons] * sample.within_person
    nested = [
        keys is None or any(sums["nesting", effect, cluster].pairs is not None for cluster in keys)
        for effect, keys in nesting_checks(sample).items()
    ]
    parameters, clusters = absorbed_parameters(levels, nested), scores.counts(sample.cluster, moments.persons)
    if min(clusters) < 2:
        raise EstimationError("there is only one cluster, and a standard error needs at least two")
    if moments.rows <= max([parameters, *levels]) + regressors:
        raise EstimationError(f"there are no more {rows} than parameters")
    return Meat.of(scores.meats(sample.cluster), moments.rows, parameters, min(clusters)), clusters
