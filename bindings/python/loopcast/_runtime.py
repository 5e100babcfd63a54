"""The ranks that run nests together."""

from __future__ import annotations

import atexit
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple, Protocol

from . import _core
from ._errors import BadInput, Error
from ._nest import Nest


class Communicator(Protocol):
    """What loopcast needs of an mpi4py communicator."""

    def py2f(self) -> int:
        """Its handle in Fortran."""


class Decision(NamedTuple):
    """Something that all ranks have decided together. The wording is for people, and may change."""

    subject: str
    action: str
    reason: str


def _settings(options: Mapping[str, object]) -> dict[str, str]:
    """As the C interface takes them."""
    flat: dict[str, str] = {}
    for name, value in options.items():
        if isinstance(value, Mapping):
            # Even an empty machine is a fixed one.
            parts = {"latency": 0, **value} if name == "machine" else value
            flat.update(_settings({f"{name}.{key}": part for key, part in parts.items()}))
        elif isinstance(value, (tuple, list)):
            flat[name] = "x".join(map(str, value))
        elif value is not None:
            flat[name] = str(int(value) if isinstance(value, bool) else value)
    return flat


class Runtime:
    """The ranks that run nests together. Its nests and arrays keep it alive."""

    def __init__(self, communicator: Communicator | None = None, **options: object) -> None:
        """Collective. Works on a duplicate of an mpi4py communicator, or of MPI_COMM_WORLD.

        If nobody has started MPI, it does, and ends it when Python exits. The options are those of the C++ interface,
        as in `float_mode="strict"`, `grid=(2, 3)` or `machine={"latency": 2e-6}`.
        """
        if communicator is not None and not hasattr(communicator, "py2f"):
            raise BadInput(f"the communicator must be one of mpi4py, not a {type(communicator).__name__}")
        if _core.start_mpi():
            atexit.register(_core.end_mpi)
        self._handle = _core.Runtime(None if communicator is None else communicator.py2f(), _settings(options))
        self.rank, self.size = self._handle.rank_and_size()

    def __repr__(self) -> str:
        return f"<loopcast.Runtime: rank {self.rank} of {self.size}>"

    def add_nest(
        self,
        text: str,
        *,
        function: str = "",
        include_folders: Iterable[str | os.PathLike[str]] = (),
        macros: Mapping[str, object] | None = None,
    ) -> Nest:
        """Collective. Reads a function in C or C++. `function` names it, if the source holds several.

        A macro whose value is None is only defined.
        """
        return self._add(False, text, function, include_folders, macros)

    def add_nest_file(
        self,
        path: str | os.PathLike[str],
        *,
        function: str = "",
        include_folders: Iterable[str | os.PathLike[str]] = (),
        macros: Mapping[str, object] | None = None,
    ) -> Nest:
        """Collective. The same from a file, which rank 0 reads for all."""
        return self._add(True, path, function, include_folders, macros)

    def decisions(self) -> list[Decision]:
        """The latest thousand, the oldest first. They are the same on all ranks."""
        return [Decision(*each) for each in self._handle.decisions()]

    def profile(self) -> str:
        """Collective. For each nest, the seconds in each phase of its calls so far, beside the prediction."""
        return self._handle.profile()

    def _add(
        self,
        is_file: bool,
        source: str | os.PathLike[str],
        function: str,
        include_folders: Iterable[str | os.PathLike[str]],
        macros: Mapping[str, object] | None,
    ) -> Nest:
        with self._together():
            given = os.fsencode(source)
            if b"\0" in given or isinstance(include_folders, str):
                raise BadInput("a source or a path holds no zero byte, and include_folders is a list")
            folders = [os.fsencode(folder) for folder in include_folders]
            definitions = [
                name if value is None else f"{name}={int(value) if isinstance(value, bool) else value}"
                for name, value in (macros or {}).items()
            ]
            if not isinstance(function, str):
                raise BadInput(f"function must be a name, not {function!r}")
        return Nest(_core.Nest(self._handle, is_file, given, function, folders, definitions))

    @contextmanager
    def _together(self) -> Iterator[None]:
        """For the local work before a collective function: a failure in it makes that fail on all ranks."""
        try:
            yield
        except Exception as cause:
            try:
                self._handle.refuse(str(cause) if isinstance(cause, Error) else f"{type(cause).__name__}: {cause}")
            except Error as error:
                raise error from (None if isinstance(cause, Error) else cause)
