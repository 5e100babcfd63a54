"""Arrays that are spread over the ranks."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _core
from ._elements import Indices, indices, type_number
from ._errors import BadInput
from ._layout import Layout

if TYPE_CHECKING:
    from ._runtime import Runtime


class Box(NamedTuple):
    """A box of elements that this rank holds, so that `whole[box.slices]` equals `box.values`."""

    slices: tuple[slice, ...]
    values: NDArray[Any]
    """In place."""


class _Memory:
    """Shows memory to NumPy, which keeps this object, and so the owner, alive."""

    def __init__(self, owner: object, interface: dict[str, Any]) -> None:
        self.owner = owner
        self.__array_interface__ = interface


def _address(values: NDArray[Any]) -> int:
    return int(values.__array_interface__["data"][0])


def _spans(boxes: Sequence[Box], dimension: int) -> list[tuple[int, int]]:
    return sorted({(box.slices[dimension].start, box.slices[dimension].stop) for box in boxes})


class AnyArray:
    """What an `Array` and a `View` have in common. All methods are collective."""

    def __init__(self, runtime: Runtime, handle: _core.Array, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.runtime = runtime
        self.shape = shape
        self.dtype = dtype
        self._handle = handle
        self._is_constant = False

    def __repr__(self) -> str:
        return f"loopcast.{type(self).__name__}(shape={self.shape}, dtype={self.dtype})"

    def local_boxes(self) -> list[Box]:
        """This rank's elements, in place: a box for each block of a cyclic layout, and otherwise at most one.

        They show the elements until the array's next use, after which they may hold old values.
        """
        boxes = self._handle.boxes()
        size = self.dtype.itemsize
        found = []
        for first, count, strides, address in boxes.describe(len(self.shape)):
            interface = {
                "version": 3,
                "typestr": f"|V{size}",
                "shape": tuple(count),
                "strides": tuple(size * stride for stride in strides),
                "data": (address, self._is_constant),
            }
            values = np.asarray(_Memory((boxes, self), interface)).view(self.dtype)
            found.append(Box(tuple(slice(start, start + length) for start, length in zip(first, count)), values))
        return found

    def local(self) -> NDArray[Any]:
        """All of `local_boxes` as one NumPy view, without ghosts. `local_indices` tells which elements these are."""
        boxes = self.local_boxes()
        if not boxes:
            return np.empty((0,) * len(self.shape), self.dtype)
        # A rank's blocks follow each other in its storage.
        shape = [sum(stop - start for start, stop in _spans(boxes, d)) for d in range(len(self.shape))]
        return np.lib.stride_tricks.as_strided(boxes[0].values, shape, boxes[0].values.strides)

    def local_indices(self) -> tuple[NDArray[np.int64], ...]:
        """The global indices along each dimension of `local`, in the form of `numpy.ix_`."""
        boxes = self.local_boxes()
        none = np.arange(0)
        return np.ix_(
            *(np.concatenate([none, *(np.arange(*span) for span in _spans(boxes, d))]) for d in range(len(self.shape)))
        )

    def fill(self, function: Callable[..., ArrayLike]) -> None:
        """Sets the elements to `function(i, j, ...)`, which gets `local_indices`.

        If it raises on any rank, all old values stay.
        """
        where = self.local_indices()
        with self.runtime._together():
            if self._is_constant:
                raise BadInput("the view is constant, and cannot be written")
            values = np.empty([each.size for each in where], self.dtype)
            values[...] = function(*where)
        self.local()[...] = values

    def gather(self, root: int = 0) -> NDArray[Any] | None:
        """The whole array on one rank, and None on the others."""
        with self.runtime._together():
            (root,) = indices(root, "root", 1)
            whole = np.empty(self.shape if self.runtime.rank == root else 0, self.dtype)
        self._handle.gather(_address(whole), whole.size, root)
        return whole if self.runtime.rank == root else None

    def scatter(self, values: ArrayLike | None, root: int = 0) -> None:
        """Takes the whole array from one rank. What the others pass is ignored."""
        whole = np.empty(0, self.dtype)
        with self.runtime._together():
            (root,) = indices(root, "root", 1)
            if self.runtime.rank == root:
                whole = np.asarray(values).astype(self.dtype, order="C", casting="same_kind", copy=False)
                if whole.shape != self.shape:
                    raise BadInput(f"values of the shape {whole.shape} are scattered to {self}")
        self._handle.scatter(_address(whole), whole.size, root)

    def get(self, index: Indices) -> Any:
        """One element, on every rank."""
        value = np.empty((), self.dtype)
        with self.runtime._together():
            where = indices(index, "index", len(self.shape))
        self._handle.get(where, _address(value))
        return value[()]

    def set(self, index: Indices, value: ArrayLike) -> None:
        """Sets one element."""
        cell = np.zeros((), self.dtype)
        with self.runtime._together():
            where = indices(index, "index", len(self.shape))
            cell[()] = value
        self._handle.set(where, _address(cell))

    def load(self, path: str | os.PathLike[str]) -> None:
        """Reads a .npy file of this shape, in parallel."""
        with self.runtime._together():
            name = os.fsencode(path)
        self._handle.load(name)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a .npy file, in parallel."""
        with self.runtime._together():
            name = os.fsencode(path)
        self._handle.save(name)


class Array(AnyArray):
    """An array that loopcast spreads over the ranks.

    It starts as zeros, and moves only when a nest gains by that. With a layout, it stays on the ranks that this names.
    """

    def __init__(
        self, runtime: Runtime, shape: Indices, dtype: DTypeLike = np.float64, layout: Layout | None = None
    ) -> None:
        """Collective."""
        with runtime._together():
            extents, element = indices(shape, "shape"), np.dtype(dtype)
            number = type_number(element)
            if layout is not None and layout.shape != extents:
                raise BadInput(f"an array of the shape {extents} cannot have a layout of the shape {layout.shape}")
        if layout is None:
            handle = _core.Array.of_shape(runtime._handle, number, extents)
        else:
            handle = _core.Array.in_layout(runtime._handle, number, layout._handle)
        super().__init__(runtime, handle, extents, element)


class View(AnyArray):
    """The NumPy arrays of all ranks, seen as one array. Results come back in its layout."""

    def __init__(self, runtime: Runtime, data: NDArray[Any], layout: Layout) -> None:
        """Collective. `data` is contiguous, and has `layout.stored_shape(rank)`. If it is read-only, so is the view."""
        with runtime._together():
            if not isinstance(data, np.ndarray):
                raise BadInput(f"a view needs a NumPy array, not a {type(data).__name__}")
            if layout.order is None and not data.flags.c_contiguous:
                layout = layout.with_order("F")
            is_dense = data.flags.f_contiguous if layout.order == "F" else data.flags.c_contiguous
            if not is_dense or not data.flags.aligned:
                raise BadInput("the data of a view must be aligned, and contiguous in the layout's order")
            stored = layout.stored_shape(runtime.rank)
            if data.shape != stored and (data.size != math.prod(stored) or (data.ndim != 1 and data.size > 0)):
                raise BadInput(f"the layout needs storage of the shape {stored}, but the data has {data.shape}")
            number = type_number(data.dtype)
        is_constant = not data.flags.writeable
        handle = _core.Array.view(runtime._handle, number, _address(data), is_constant, layout._handle)
        super().__init__(runtime, handle, layout.shape, data.dtype)
        self._is_constant = is_constant
        self._data = data


def redistribute(source: AnyArray, target: AnyArray) -> None:
    """Collective. Copies all elements between arrays or views of one shape and element type."""
    with source.runtime._together():
        if not isinstance(target, AnyArray):
            raise BadInput(f"the target must be an Array or a View, not a {type(target).__name__}")
    source._handle.copy_to(target._handle)


def relabel(layout: Layout, source: AnyArray) -> Layout:
    """Collective. The block-cyclic layout with its ranks renumbered, so that much of `source` can stay where it is."""
    return replace(layout, _handle=layout._handle.relabel(source._handle))
