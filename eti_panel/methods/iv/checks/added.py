"""The clustered variance behind a test of added controls.

Clusters by year hide a year's own coefficient, and a few clusters cannot test several coefficients at once. The test
is then clustered by person.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eti_panel.engine.levels import Key, sums_by
from eti_panel.engine.partitions import PERSON, YEAR
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.iv.added import Added
from eti_panel.estimators.iv.inference import Score
from eti_panel.estimators.iv.variance import Meat
from eti_panel.methods.iv.cautions import FEW_CLUSTERS
from eti_panel.methods.iv.sample import Block, Rows, Sample, columns_of
from eti_panel.methods.iv.solution import Solution
from eti_panel.methods.iv.tallies import Count, Counted, Tally

_CLUSTERS_A_COEFFICIENT = 3


@dataclass(frozen=True)
class PersonScores:
    """The sum over people of the outer products of their scores."""

    label: tuple[Any, ...]
    score: Score
    columns: Key = ()

    def on(self, rows: Rows) -> Count:
        series = np.column_stack([self.score.left, self.score.right]).T.copy()

        def count(block: Block, values: Floats) -> Counted:
            found = series @ values
            scores, errors = found[:-1], found[-1]
            errors *= block.weights
            scores *= errors
            sums = sums_by(block.person, scores, int(block.person[-1]) + 1)
            return {self.label: sums @ sums.T}

        return count


def added_probes(number: int, sample: Sample, added: Mapping[str, Added]) -> tuple[dict[Any, list[Score]], list[Tally]]:
    as_the_model = sample.cluster != ((PERSON,),) and YEAR not in columns_of(sample.cluster)
    scores = {(name, number): [terms.score] for name, terms in added.items() if as_the_model}
    return scores, [PersonScores((name, number), terms.score) for name, terms in added.items()]


def added_meat(name: str, solution: Solution, sample: Sample) -> Meat:
    assert solution.meat and solution.absorbed
    label, meat = (name, solution.number), solution.meat
    by_person = solution.sums[label]
    if ("scores", label) in solution.sums and meat.clusters >= max(
        FEW_CLUSTERS, _CLUSTERS_A_COEFFICIENT * len(by_person)
    ):
        return Meat.of(solution.sums["scores", label].meats(sample.cluster), meat.rows, meat.absorbed, meat.clusters)
    return replace(meat, total=by_person, one_way=by_person, clusters=solution.absorbed.moments.persons)
