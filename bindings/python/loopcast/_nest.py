"""Functions that run across the ranks."""

from __future__ import annotations

import dataclasses
import html
import json
from typing import Any, NamedTuple

import numpy as np

from . import _core
from ._elements import NUMBERS
from ._errors import BadInput


class Parameter(NamedTuple):
    """A number or an array that a nest takes: a parameter, a member of one such as "mesh.n", or a global."""

    name: str
    dtype: np.dtype[Any]
    """Of a complex number or a struct, that of its parts."""
    dimensions: int
    is_written: bool


class Statistics(NamedTuple):
    """This rank's one-time work for a nest so far, and its traffic and memory in the last call."""

    parse_seconds: float
    map_seconds: float
    compile_seconds: float
    bytes_sent: int
    bytes_received: int
    messages_sent: int
    peak_bytes: int


@dataclasses.dataclass(frozen=True, repr=False)
class Plan:
    """How a nest runs. It prints as text, and a notebook shows its page."""

    text: str
    json: dict[str, Any]
    """As `loopcast explain --json` has it."""
    html: str
    """A whole page."""

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        # In a frame, the page's styles leave the notebook's alone.
        return f'<iframe sandbox srcdoc="{html.escape(self.html)}" style="width:100%;height:40em;border:0"></iframe>'


class Nest:
    """A C or C++ function that runs across the ranks of a runtime. `Runtime.add_nest` makes one."""

    def __init__(self, handle: _core.Nest) -> None:
        self._handle = handle
        self.name = handle.name()
        self.argument_names = tuple(handle.argument_names())
        self.parameters = tuple(
            Parameter(name, NUMBERS[number], dimensions, is_written)
            for name, number, dimensions, is_written in handle.parameters()
        )

    def __repr__(self) -> str:
        return f"<loopcast.Nest {self.name}({', '.join(self.argument_names)})>"

    def __call__(self, /, *arguments: object, **keywords: object) -> int | float | None:
        """Collective. Maps and compiles the first time, then only runs, and returns what the function returns.

        An array is an `Array`, a `View`, or a NumPy array that all ranks hold alike. One without dimensions gets a
        number back. A struct is a dict or a dataclass. The keywords are the names of the function's parameters.
        """
        return self._handle.perform(arguments, keywords, True)

    def prepare(self, /, *arguments: object, **keywords: object) -> None:
        """Collective. Plans and compiles such a call, and moves each `Array` into its layout, but runs nothing."""
        self._handle.perform(arguments, keywords, False)

    def bind(self, name: str, value: object) -> None:
        """Gives a global to all later calls. A number is stored once, and an array is kept."""
        if dataclasses.is_dataclass(value):
            value = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
        if isinstance(value, dict):
            for member, part in value.items():
                self.bind(f"{name}.{member}", part)
            return
        try:
            self._handle.bind(name, value)
        except BadInput:
            raise
        except ValueError as error:
            raise BadInput(f"the global {error}") from None

    def statistics(self) -> Statistics:
        """The figures of this rank."""
        return Statistics(*self._handle.statistics())

    def explain(self) -> Plan:
        """The plan of the last call or `prepare`; before either, the mapping for unknown sizes."""
        text, account, page = (self._handle.explain(form) for form in range(3))
        return Plan(text, json.loads(account), page)
