"""Say so when the levels of fixed effects and clusters do not fit in the memory limit.

Partitions shrink to fit a limit. The sums for each level do not.
"""

from collections.abc import Iterable

from eti_panel.engine.machine import LIBRARIES
from eti_panel.engine.workers import Workers
from eti_panel.methods.iv.clusters import ClusterSums
from eti_panel.methods.iv.moments import Moments
from eti_panel.methods.iv.scores import Sums

_EFFECT_COPIES = 7
_CLUSTER_COPIES = 3
"""Of the sums that are held at once, while they are added up and solved."""


class MemoryWatch:
    def __init__(self, workers: Workers) -> None:
        self._workers, self._effects, self._clusters = workers, 0, 0

    def after_moments(self, moments: Iterable[Moments]) -> None:
        """It speaks at once, since a process that is killed later leaves no warning."""
        self._effects = 8 * _EFFECT_COPIES * sum(found.size for found in moments)
        for warning in self._warnings() if self._workers.progress else ():
            assert self._workers.progress
            self._workers.progress(warning, 1, 1)

    def after_scores(self, sums: Iterable[Sums]) -> tuple[str, ...]:
        scores = (total for found in sums for total in found.values() if isinstance(total, ClusterSums))
        self._clusters = 8 * _CLUSTER_COPIES * sum(total.shared.sums.size for total in scores if total.shared)
        return self._warnings()

    def _warnings(self) -> tuple[str, ...]:
        limit, needed = self._workers.memory, LIBRARIES + max(self._effects, self._clusters)
        if limit is None or needed <= limit:
            return ()
        levels, key = ("fixed effects", "absorb") if self._effects > self._clusters else ("clusters", "cluster")
        return (
            f"The memory limit of {limit / 1e9:.2g} GB cannot hold: with the levels of their {levels}, the IV models "
            f"need at least {needed / 1e9:.2g} GB. Raise the limit, run fewer models, or use a coarser `{key}`.",
        )
