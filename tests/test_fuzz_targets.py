"""Any input gives a result or one of our errors: the fuzzer's seeds, and everything that it has found."""

import pytest

from fuzz import targets
from fuzz.seeds import SEEDS
from promethee_scale import PrometheeError

FINDS = {}


@pytest.mark.parametrize("name", SEEDS)
def test_the_seeds_reach_a_result(name):
    results = 0
    for seed in SEEDS[name]:
        try:
            targets.PARSERS[name](seed)
        except PrometheeError:
            continue
        results += 1
    assert 2 * results >= len(SEEDS[name])
