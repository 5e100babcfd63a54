"""Lesson 10: a matrix from NumPy is factorised across the ranks, and checked.

    mpiexec -n 3 python 10_factorise.py
"""

import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import loopcast

runtime = loopcast.Runtime()
factorise = runtime.add_nest_file(Path(__file__).parent / "nests" / "factorise.c")


def error_of(factors: NDArray[np.float64], matrix: NDArray[np.float64]) -> float:
    """How far L times U is from the matrix."""
    lower = np.tril(factors, -1) + np.eye(len(matrix))
    return float(np.abs(lower @ np.triu(factors) - matrix).max())


# With one seed, all ranks hold the same matrix. It needs no pivoting, since its diagonal is large.
n = 600
matrix = np.random.default_rng(seed=1).random((n, n)) + n * np.eye(n)

# Such an array is passed as it is, and every rank gets the result.
factors = matrix.copy()
factorise(n, factors)
errors = [error_of(factors, matrix)]

# An Array is spread over the ranks, so it may be larger than one of them could hold.
spread = loopcast.Array(runtime, (n, n))
factorise.prepare(n, spread)
spread.fill(lambda i, j: matrix[i, j])
factorise(n, spread)
errors.append(float(np.abs(spread.local() - factors[spread.local_indices()]).max(initial=0)))

print(f"rank {runtime.rank} holds {spread.local().shape} of the factors, and is off by {max(errors):.1e}")
if runtime.rank == 0:
    print(factorise.explain().text.splitlines()[0])
sys.exit(0 if all(error < 1e-9 for error in errors) else 1)
