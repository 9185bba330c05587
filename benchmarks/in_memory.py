"""Warm `flows()` against pymcdm in one process. Prints the seconds of each.

python -m benchmarks.in_memory ROWS
"""

import sys
import time
import timeit
from statistics import median

import numpy as np

from benchmarks.baselines import P, Q, pymcdm_flows
from promethee_scale import Criterion, flows

matrix = np.random.default_rng(0).random((int(sys.argv[1]), 5))
criteria = [Criterion(f"c{k}", "max", function="linear", q=Q, p=P) for k in range(5)]
result = flows(matrix, criteria)
pymcdm_flows(list(matrix[:10].T))

started = time.perf_counter()
plus, minus = pymcdm_flows(list(matrix.T))
theirs = time.perf_counter() - started
np.testing.assert_allclose([result.phi_plus, result.phi_minus], [plus, minus], rtol=0, atol=1e-12)
print(median(timeit.repeat(lambda: flows(matrix, criteria), number=1, repeat=25)), theirs)
