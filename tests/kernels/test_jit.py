import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

SCRIPT = """
from promethee_scale.kernels.jit import compiled
@compiled
def double(x):
    return 2 * x
print(double(21), sum(double.stats.cache_hits.values()))
"""


def in_the_way(path):
    path.unlink()
    path.mkdir()


DAMAGES = {
    "index cut short": ("*.nbi", lambda path: path.write_bytes(path.read_bytes()[:30]), "1"),
    "code emptied": ("*.nbc", lambda path: path.write_bytes(b""), "1"),
    "code changed": ("*.nbc", lambda path: path.write_bytes(path.read_bytes().replace(b"\x7fELF", b"\0\0\0\0")), "1"),
    "unwritable": ("*.nbc", in_the_way, "0"),
}


@pytest.mark.parametrize("name", DAMAGES)
def test_a_bad_cache_means_compiling_again(tmp_path, name):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": os.getcwd()}
        return subprocess.check_output([sys.executable, tmp_path / "kernel.py"], env=environment, text=True).split()

    pattern, damage, hits_afterwards = DAMAGES[name]
    (tmp_path / "kernel.py").write_text(SCRIPT)
    run()
    (path,) = tmp_path.rglob(pattern)
    damage(path)
    assert [run(), run()] == [["42", "0"], ["42", hits_afterwards]]
