"""Any input gives a result or one of our errors: the fuzzer's seeds, and everything that it has found."""

import pytest

from fuzz import targets
from fuzz.seeds import SEEDS
from promethee_scale import PrometheeError

FINDS = {
    "a row inside a cell": (
        "workbook",
        SEEDS["workbook"][0].replace(b'<c t="b"><v>1</v></c>', b"<c><v>1</v><row></c>"),
        "a row inside a cell",
    ),
}


@pytest.mark.parametrize("find", FINDS)
def test_what_the_fuzzer_found(find):
    name, data, words = FINDS[find]
    with pytest.raises(PrometheeError, match=words):
        targets.PARSERS[name](data)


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
