"""Times a warm call of a small nest from Python, in turn with the same from C. It fails if Python adds 10 us or more.

    mpiexec -n 2 python warm_call.py LIBRARY    # of warm_call.c
"""

import ctypes
import statistics
import sys
import time
from collections.abc import Callable

import numpy as np

import loopcast

SOURCE = """
void axpy(int n, double a, const double x[n], const double y[n], double z[n]) {
  for (int i = 0; i < n; i++) z[i] = a * x[i] + y[i];
}"""
N, CALLS, ROUNDS = 64, 5000, 15

runtime = loopcast.Runtime()
axpy = runtime.add_nest(SOURCE)
time_calls = ctypes.CDLL(sys.argv[1]).time_calls
time_calls.restype = ctypes.c_double
time_calls.argtypes = [ctypes.c_char_p, ctypes.c_int64, ctypes.c_void_p, ctypes.c_int]


def microseconds(call: Callable[[], object]) -> float:
    """Of one call."""
    start = time.perf_counter()
    for _ in range(CALLS):
        call()
    return 1e6 * (time.perf_counter() - start) / CALLS


memory = np.ones((3, N))
x, y, z = np.ones((3, N))
spread = [loopcast.Array(runtime, N) for _ in range(3)]
cases: list[tuple[str, Callable[[], object], int]] = [
    ("NumPy arrays", lambda: axpy(N, 2.0, x, y, z), memory.ctypes.data),
    ("NumPy arrays, by keywords", lambda: axpy(n=N, a=2.0, x=x, y=y, z=z), memory.ctypes.data),
    ("Arrays", lambda: axpy(N, 2.0, *spread), 0),
]
is_good = True
for name, call, address in cases:
    rounds = [(microseconds(call), 1e6 * time_calls(SOURCE.encode(), N, address, CALLS)) for _ in range(ROUNDS)]
    python, c = (statistics.median(times) for times in zip(*rounds))
    is_good &= c > 0 and python - c < 10
    if runtime.rank == 0:
        print(f"{name}: {python:.2f} us from Python, {c:.2f} us from C")
sys.exit(0 if is_good and np.all(z == 3) and np.all(memory[2] == 3) else 1)
