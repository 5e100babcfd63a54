"""NumPy's element types as the C interface numbers them, and lists of indices."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from typing import Any, SupportsIndex, Union

import numpy as np

from ._errors import BadInput

Indices = Union[SupportsIndex, Iterable[SupportsIndex]]

NUMBERS: list[np.dtype[Any]] = [np.dtype(code) for code in "i1 u1 i2 u2 i4 u4 i8 u8 f4 f8 c8 c16".split()]


def _alignment(dtype: np.dtype[Any]) -> int:
    """That of C, which NumPy reports only for a struct that was made with `align=True`."""
    if not dtype.isnative or dtype.hasobject:
        raise BadInput(f"C has no type like {dtype}")
    if dtype.fields is None:
        return min(int(dtype.base.alignment), 8)
    return max((_alignment(field[0].base) for field in dtype.fields.values()), default=1)


def type_number(dtype: np.dtype[Any]) -> int:
    """The `loopcast_type` of an element."""
    if dtype.fields is None:
        if dtype.kind == "b":
            return NUMBERS.index(np.dtype("u1"))
        if dtype not in NUMBERS:
            raise BadInput(f"C has no type like {dtype}\n  use integers, floats or complex numbers of this machine")
        return NUMBERS.index(dtype)
    word = _alignment(dtype)
    if dtype.itemsize == 0 or dtype.itemsize % word != 0:
        raise BadInput(f"{dtype} lacks the padding of a struct in C\n  make it with align=True")
    return 256 * dtype.itemsize + 16 * word


def indices(values: Indices, what: str, count: int | None = None) -> tuple[int, ...]:
    """One integer for each dimension."""
    try:
        given = tuple(map(operator.index, values if isinstance(values, Iterable) else [values]))
    except TypeError:
        raise BadInput(f"{what} must hold integers, but is {values!r}") from None
    if count is not None and len(given) != count:
        raise BadInput(f"{what} must hold {count} integers, but is {given}")
    if any(abs(value) >= 2**63 for value in given):
        raise BadInput(f"{what} is too large: {given}")
    return given
