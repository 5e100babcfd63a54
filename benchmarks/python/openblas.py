"""Times the dense problems of dense.cpp in the OpenBLAS that NumPy and SciPy use, in place, and checks each result."""

import time
from collections.abc import Callable

import numpy as np
import numpy.typing as npt
from scipy.linalg import blas, lapack  # type: ignore[import]

Matrix = npt.NDArray[np.float64]
N, RUNS = 4096, 5

random = np.random.default_rng(0)
a, b = (np.asfortranarray(random.random((N, N))) for _ in range(2))
positive = np.asfortranarray(a + a.T + 2 * N * np.eye(N))
x = random.random(N)


def report(name: str, routine: Callable[[Matrix], object], undo: Callable[[Matrix], Matrix]) -> None:
    """`undo` finds from the routine's result what the matrix that it overwrote does to x."""
    seconds = []
    for _ in range(RUNS):
        result = positive.copy(order="F")
        start = time.perf_counter()
        routine(result)
        seconds.append(time.perf_counter() - start)
    np.testing.assert_allclose(undo(result), positive @ x, rtol=1e-8)
    print(f"{name:16}{1e3 * min(seconds):5.0f} ms")


report("dgemm", lambda c: blas.dgemm(1, a, b, 1, c, overwrite_c=True), lambda c: np.asarray(c @ x - a @ (b @ x)))
# The diagonal dominates, so no rows are swapped.
report("dgetrf", lambda m: lapack.dgetrf(m, overwrite_a=True),
       lambda m: (np.tril(m, -1) + np.eye(N)) @ (np.triu(m) @ x))
report("dpotrf, lower", lambda m: lapack.dpotrf(m, lower=True, clean=False, overwrite_a=True),
       lambda m: np.tril(m) @ (np.tril(m).T @ x))
report("dpotrf, upper", lambda m: lapack.dpotrf(m, lower=False, clean=False, overwrite_a=True),
       lambda m: np.triu(m).T @ (np.triu(m) @ x))
