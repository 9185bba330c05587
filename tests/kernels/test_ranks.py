import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from promethee_scale.kernels.ranks import Front, Ranker


def swept(method, columns, size):
    """In one pass, which must equal starting afresh at each chunk from the summaries of those before it."""
    chunks = [columns[:, start : start + size] for start in range(0, columns.shape[1], size)]
    running, summaries = method(), np.array([method.summary(*chunk) for chunk in chunks])
    whole = np.concatenate([running.assign(*chunk) for chunk in chunks]).tolist()
    assert np.concatenate([method(summaries[:at]).assign(*chunk) for at, chunk in enumerate(chunks)]).tolist() == whole
    return whole


def test_neighbours_within_the_tolerance_chain_across_chunks():
    scores = np.array([[1, 0.5, 0.5 - 9e-13, 0.5 - 18e-13, 0.5 - 30e-13, 0, 0]])
    for size in range(1, 8):
        assert swept(Ranker, scores, size) == [1, 2, 2, 2, 5, 6, 6]


@given(st.lists(st.integers(1, 150), min_size=1, max_size=6), st.integers(1, 200))
def test_long_ties(lengths, size):
    firsts = np.cumsum([1, *lengths[:-1]])
    assert swept(Ranker, np.repeat(firsts, lengths)[None].astype(float), size) == np.repeat(firsts, lengths).tolist()


@given(st.lists(st.tuples(st.integers(1, 5), st.integers(1, 5)), min_size=1).map(sorted), st.integers(1, 5))
def test_the_front_is_what_nothing_outranks(pairs, size):
    unbeaten = [not any(b != a and b[0] <= a[0] and b[1] <= a[1] for b in pairs) for a in pairs]
    assert swept(Front, np.array(pairs, float).T, size) == unbeaten
