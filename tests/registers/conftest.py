from functools import partial

import pytest

from tests.registers import support


@pytest.fixture(params=[2**20, 24], ids=["whole", "cut"])
def build(request, tmp_path):
    """Runs a test twice: in one batch and one partition, and in batches of one row and many partitions."""
    return partial(support.build, tmp_path, partition_bytes=request.param)
