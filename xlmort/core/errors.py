"""The errors and warnings that users see."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """Bad input. The message names the place, what is wrong, and how to mend it."""


class NumericalError(InputError):
    """Well-formed input that has no answer, such as a market price that no scenario reaches."""


class XlmortWarning(UserWarning):
    """A result that stands, but that its reader should treat with care."""


_collected: ContextVar[list[str] | None] = ContextVar("xlmort_warnings", default=None)


def warn(message: str) -> None:
    """Add to the enclosing `collect_warnings`, or else issue an `XlmortWarning`."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, XlmortWarning, stacklevel=3)
    elif message not in collected:
        collected.append(message)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list, once each, in place of issuing them."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
