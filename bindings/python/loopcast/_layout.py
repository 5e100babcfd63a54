"""Which rank holds which elements."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

from . import _core
from ._elements import Indices, indices
from ._errors import BadInput

Order = Literal["C", "F"]


def _is_column_major(order: Order) -> bool:
    if order not in ("C", "F"):
        raise BadInput(f"an order is 'C' or 'F', not {order!r}")
    return order == "F"


@dataclass(frozen=True, eq=False)
class Layout:
    """Which rank holds which elements of an array, and how it stores them.

    Make one by a static method. That is local, and it is checked when an array or a view is made.
    """

    _handle: _core.Layout = field(repr=False)
    shape: tuple[int, ...]
    """Of the whole array."""
    order: Order | None = None
    """Of a rank's storage. Unless it is set, a view takes that of its NumPy array."""

    @staticmethod
    def box(shape: Indices, first: Indices, count: Indices) -> Layout:
        """This rank holds `count` indices from `first` on, perhaps none. The ranks' boxes must tile the array."""
        whole = indices(shape, "shape")
        return Layout(
            _core.Layout.box(whole, indices(first, "first", len(whole)), indices(count, "count", len(whole))), whole
        )

    @staticmethod
    def replicated(shape: Indices) -> Layout:
        """Every rank holds the same copy of the whole array."""
        whole = indices(shape, "shape")
        return Layout(_core.Layout.replicated(whole), whole)

    @staticmethod
    def on_rank(shape: Indices, rank: int) -> Layout:
        """One rank holds everything."""
        whole = indices(shape, "shape")
        return Layout(_core.Layout.on_rank(whole, rank), whole)

    @staticmethod
    def block_cyclic(shape: Indices, grid: Indices, block: Indices) -> Layout:
        """Blocks are dealt out in turn to a grid of ranks in row-major order."""
        whole = indices(shape, "shape")
        ranks, cells = indices(grid, "grid", len(whole)), indices(block, "block", len(whole))
        return Layout(_core.Layout.block_cyclic(whole, ranks, cells), whole)

    @staticmethod
    def scalapack(descriptor: Indices, grid_rows: int, grid_columns: int, grid_order: Order = "C") -> Layout:
        """The matrix of a ScaLAPACK descriptor of nine integers, on a BLACS grid of this size and order."""
        nine = indices(descriptor, "descriptor", 9)
        return Layout(
            _core.Layout.scalapack(nine, grid_rows, grid_columns, _is_column_major(grid_order)), nine[2:4], "F"
        )

    def with_ghosts(self, cells: Indices) -> Layout:
        """Storage has so many more cells on both sides: one number for all dimensions, or one for each."""
        each = indices(cells if isinstance(cells, Iterable) else [cells] * len(self.shape), "cells", len(self.shape))
        return replace(self, _handle=self._handle.with_ghosts(each))

    def with_order(self, order: Order) -> Layout:
        """In "C" the last index varies fastest in storage, and in "F" the first."""
        return replace(self, _handle=self._handle.with_order(_is_column_major(order)), order=order)

    def with_leading_dimension(self, cells: int) -> Layout:
        """A stored row, or a column in the order "F", takes so many cells, ghosts included."""
        return replace(self, _handle=self._handle.with_leading_dimension(cells))

    def with_ranks(self, ranks: Indices) -> Layout:
        """For a block-cyclic layout: `ranks[p]` takes the place in the grid that rank p had."""
        return replace(self, _handle=self._handle.with_ranks(indices(ranks, "ranks")))

    def section(self, first: Indices, count: Indices) -> Layout:
        """The `count` indices from `first` on, as an array of their own. The storage stays as it is."""
        part = indices(count, "count", len(self.shape))
        return replace(self, _handle=self._handle.section(indices(first, "first", len(part)), part), shape=part)

    def stored_shape(self, rank: int) -> tuple[int, ...]:
        """The shape of the storage that a rank needs, ghosts included. Of a box, this rank's."""
        return tuple(self._handle.stored_shape(rank, len(self.shape)))
