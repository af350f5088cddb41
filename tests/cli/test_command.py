import subprocess
import sys

import pytest

from eti_panel import cli


def test_help_loads_no_engine():
    code = "import sys, eti_panel.cli; print(*{'polars', 'duckdb', 'numpy', 'pydantic', 'pandas'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split() == []


@pytest.mark.parametrize(
    ("error", "shown"),
    [
        (ValueError("person " + "4711"), "Unexpected ValueError"),
        (OSError("Ikke mere plads (os error 28)"), "the disk is full"),
        (OSError(28, "Ikke mere plads"), "the disk is full"),
    ],
)
def test_any_other_failure_exits_with_1_and_shows_no_value(monkeypatch, capsys, error, shown):
    def fail(**_):
        raise error

    monkeypatch.setattr(cli, "app", fail)
    with pytest.raises(SystemExit, match="1"):
        cli.main()
    message = capsys.readouterr().err
    assert shown in message
    assert "4711" not in message
