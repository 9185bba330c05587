import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from promethee_scale.kernels.ranks import Front, Ranker


def test_neighbours_within_the_tolerance_chain_across_batches():
    scores = np.array([1, 0.5, 0.5 - 9e-13, 0.5 - 18e-13, 0.5 - 30e-13, 0, 0])
    for size in range(1, 8):
        ranker = Ranker()
        ranks = [ranker.ranks(scores[start : start + size]) for start in range(0, 7, size)]
        assert np.concatenate(ranks).tolist() == [1, 2, 2, 2, 5, 6, 6]


@given(st.lists(st.tuples(st.integers(1, 5), st.integers(1, 5)), min_size=1).map(sorted), st.integers(1, 5))
def test_the_front_is_what_nothing_outranks(pairs, size):
    front = Front()
    found = [front.unbeaten(*np.array(pairs[start : start + size]).T) for start in range(0, len(pairs), size)]
    beaten = [any(b != a and b[0] <= a[0] and b[1] <= a[1] for b in pairs) for a in pairs]
    assert (~np.concatenate(found)).tolist() == beaten
