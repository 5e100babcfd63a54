"""Runs plain C and C++ loop nests across MPI ranks.

    runtime = loopcast.Runtime()
    lu = runtime.add_nest_file("lu.c")
    lu(n, A)

A *collective* function must be called by all ranks of the runtime, in the same order and with the same arguments. It
raises the same `Error` on all of them. One runtime is for one thread at a time.
"""

from ._array import AnyArray, Array, Box, View, redistribute, relabel
from ._errors import BadInput, Error, Failure
from ._layout import Layout
from ._nest import Nest, Parameter, Plan, Statistics
from ._runtime import Decision, Runtime

__all__ = [
    "AnyArray",
    "Array",
    "BadInput",
    "Box",
    "Decision",
    "Error",
    "Failure",
    "Layout",
    "Nest",
    "Parameter",
    "Plan",
    "Runtime",
    "Statistics",
    "View",
    "redistribute",
    "relabel",
]
