"""Keyword options that several functions offer, and whose default and check are written once, where they are used."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from functools import wraps
from typing import Any, ParamSpec, TypeVar, get_args

from xlmort.core.errors import InputError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class _Default:
    def __repr__(self) -> str:
        return "<default>"


# Stands in a signature for an option that was not given.
DEFAULT: Any = _Default()


class Unstated(float):
    """A default, which can be told from the same number given on purpose."""


class UnstatedCount(int):
    """The same, for a whole number."""


def given(arguments: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Those of the named options that the caller gave. `arguments` is its `locals()`, with any `**keywords`."""
    arguments = {**arguments, **arguments.get("keywords", {})}
    return {name: arguments[name] for name in names if arguments.get(name, DEFAULT) is not DEFAULT}


def require_known(subject: str, options: Iterable[str], known: Iterable[str]) -> None:
    """Refuse an option that the subject lacks, and suggest the nearest that it has."""
    names = list(known)
    for option in options:
        if option not in names:
            guess = "".join(f" Did you mean {name}?" for name in get_close_matches(option, names, 1, 0.7))
            raise InputError(f"{subject} has no option {option!r}.{guess} It takes {', '.join(names)}.")


def _spelt_out(signature: inspect.Signature) -> inspect.Signature:
    """With each option of `**keywords: Unpack[Options]` as a keyword of its own, which is what help() then shows."""
    *named, last = signature.parameters.values()
    if last.kind is not last.VAR_KEYWORD:
        return signature
    (options,) = get_args(last.annotation)
    named += [
        inspect.Parameter(name, last.KEYWORD_ONLY, default=DEFAULT, annotation=kind)
        for name, kind in options.__annotations__.items()
        if name not in signature.parameters
    ]
    return signature.replace(parameters=named)


def checked_keywords(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make a misspelt keyword an InputError, like any other bad input, in place of Python's TypeError."""
    signature = _spelt_out(inspect.signature(function))
    names = [name for name in signature.parameters if name != "self"]

    @wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        require_known(function.__name__, keywords, names)
        return function(*arguments, **keywords)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    return checked
