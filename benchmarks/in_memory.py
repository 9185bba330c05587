"""Warm `flows()` against a baseline in one process, in turn. Prints the median seconds of each.

python -m benchmarks.in_memory numpy|pymcdm ROWS ROUNDS
"""

import sys
import time
from statistics import median

import numpy as np

from benchmarks.baselines import P, Q, numpy_flows, pymcdm_flows
from promethee_scale import Criterion, flows

baseline, rows, rounds = {"numpy": numpy_flows, "pymcdm": pymcdm_flows}[sys.argv[1]], *map(int, sys.argv[2:])
columns = list(np.random.default_rng(0).random((5, rows)))
table = {f"c{k}": column for k, column in enumerate(columns)}
criteria = [Criterion(name, "max", function="linear", q=Q, p=P) for name in table]
flows({name: column[:100] for name, column in table.items()}, criteria)
baseline([column[:100] for column in columns])

ours, theirs = [], []
for _ in range(rounds):
    started = time.perf_counter()
    result = flows(table, criteria)
    ours.append((between := time.perf_counter()) - started)
    plus, minus = baseline(columns)
    np.argsort(minus - plus)
    theirs.append(time.perf_counter() - between)
np.testing.assert_allclose([result.phi_plus, result.phi_minus], [plus, minus], rtol=0, atol=1e-9)
print(median(ours), median(theirs))
