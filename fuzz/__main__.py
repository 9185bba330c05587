"""python -m fuzz TARGET SECONDS. A find is saved under fuzz/data: make it a case in `tests/test_fuzz_targets.py`."""

import os
import sys
from pathlib import Path

import atheris

os.environ["NUMBA_DISABLE_JIT"] = "1"  # As Python, a kernel is guided by coverage too, and its indices are checked.
with atheris.instrument_imports(include=["promethee_scale"], enable_loader_override=False):
    from fuzz.seeds import SEEDS
    from fuzz.targets import TARGETS

name, seconds = sys.argv[1:]
corpus = Path(__file__).with_name("data") / name
corpus.mkdir(parents=True, exist_ok=True)
for number, seed in enumerate(SEEDS[name]):
    (corpus / f"seed-{number}").write_bytes(seed)
options = [f"-max_total_time={seconds}", "-max_len=4096", "-timeout=10", f"-artifact_prefix={corpus}-"]
atheris.Setup([sys.argv[0], *options, str(corpus)], TARGETS[name])
atheris.Fuzz()
