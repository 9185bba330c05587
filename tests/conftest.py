import os
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from promethee_scale.cli.main import main
from tests.sizes import TINY, divide

pytest_plugins = ["tests.servers"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(status=status, out=printed.out, err=printed.err)

    return run


@pytest.fixture
def tiny_pieces(monkeypatch):
    """Make a small table cross the ends of many blocks, ranges and chunks, and count no column that varies."""
    divide(monkeypatch, **TINY)


@pytest.fixture
def open_folder():
    """A folder that any user may enter and write in, which tmp_path is not."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        os.chmod(folder, 0o777)
        yield Path(folder)
