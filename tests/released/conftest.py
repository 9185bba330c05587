import shutil

import pytest


@pytest.fixture(autouse=True)
def folder(request, tmp_path, monkeypatch):
    """Each test runs in a copy of its module's `RELEASE`."""
    monkeypatch.chdir(shutil.copytree(request.module.RELEASE, tmp_path / "release"))
