from dataclasses import replace

import pytest

from eti_panel.engine.workers import Workers
from eti_panel.methods.dispatch import estimate
from eti_panel.study.load import load_study
from eti_panel.study.steps import prepare
from tests.support import SAMPLE, in_memory


@pytest.mark.parametrize(("name", "count"), [("study.toml", 9), ("structural.toml", 2)])
def test_sound_specifications_find_the_truth_and_the_labelled_ones_miss_it(name, count):
    study = load_study(SAMPLE / name)
    inputs = replace(prepare(study, Workers(), in_memory), diagnostics=False)
    findings = estimate(study.analyses, inputs)
    assert len(findings) == count
    for found in findings:
        assert found.se < 0.04
        assert (abs(found.elasticity - 0.4) > 3 * found.se) == (found.name in ("naive", "gruber_saez"))
