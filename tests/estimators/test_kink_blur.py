import numpy as np

from eti_panel.estimators.kink_blur import EDGES, kink_blur


def test_a_heap_among_taller_heaps_is_not_bunching():
    counts = np.random.default_rng(0).poisson(30, len(EDGES) - 1).astype(float)
    counts[200] += 400
    assert kink_blur(counts, fewest=100) == 0
    assert kink_blur(counts, fewest=500) is None
    counts[[40, 310]] += 500
    assert kink_blur(counts, fewest=100) is None
