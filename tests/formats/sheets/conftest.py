import pytest

from tests.formats.sheets.kept import save_sheet


@pytest.fixture(params=["csv", "xlsx"])
def sheet(request, tmp_path):
    return lambda text, name="in": save_sheet(tmp_path / f"{name}.{request.param}", text)
