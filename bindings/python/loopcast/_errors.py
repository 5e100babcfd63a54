"""The exceptions."""


class Error(Exception):
    """Any failure. The runtime stays usable."""

    __module__ = "loopcast"


class BadInput(Error, ValueError):
    """The source, an argument, an option or a file is at fault, and no array has changed."""

    __module__ = "loopcast"


class Failure(Error, RuntimeError):
    """A failure of the environment, such as a lack of memory, or of loopcast itself."""

    __module__ = "loopcast"
