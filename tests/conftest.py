import os
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from promethee_scale.cli.main import main
from promethee_scale.stages import scan, scratch_files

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
    """Make a small table cross many chunk and bucket boundaries."""
    monkeypatch.setattr(scan, "CHUNK_ROWS", 3)
    monkeypatch.setattr(scratch_files, "SMALLEST_BUCKET_BITS", 3)


@pytest.fixture
def open_folder():
    """A folder that any user may enter and write in, which tmp_path is not."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        os.chmod(folder, 0o777)
        yield Path(folder)
