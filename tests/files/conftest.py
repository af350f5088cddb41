import pytest

from eti_panel.files import read
from eti_panel.files.formats import text


@pytest.fixture(params=["whole", "cut"])
def cuts(request, monkeypatch):
    """Runs a test twice: with its file in one batch, and in batches of one row from chunks of a few bytes."""
    if request.param == "cut":
        monkeypatch.setattr(read, "_BATCH_ROWS", 1)
        monkeypatch.setattr(text, "CHUNK_BYTES", 7)
        monkeypatch.setattr(text, "_START_BYTES", 8)
