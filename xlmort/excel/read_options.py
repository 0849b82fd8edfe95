"""The readers' options as users write them outside Python: "sex=male; columns.q=C; where.region=TAS"."""

import datetime
import difflib
import inspect
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any

from xlmort import data
from xlmort.core.advice import keeping, worded
from xlmort.core.errors import InputError
from xlmort.core.glossary import say
from xlmort.data.readers.fields import Field, parse
from xlmort.data.readers.grid import as_grids

Reader = Callable[..., Any]
Pairs = list[tuple[str, Any]]

READERS: dict[str, Reader] = {
    "mortality": data.read_mortality,
    "table": data.read_table,
    "curve": data.read_curve,
    "scale": data.read_scale,
    "records": data.read_records,
    "members": data.read_members,
}
# Cells that are already on a sheet have no use for these.
OF_FILES = frozenset({"sheet", "encoding"})
# Each of two files may have its own.
PER_FILE = ("sheet", "cells", "encoding")

_FURTHER_FILES = {"deaths", "exposures", "rates", "q"}
_ALWAYS_KEYED = {"where": "where.region=TAS", "columns": "columns.age=B", "codes": "codes.male=1"}
_QUOTED = r'"(?:[^"]|"")*"'
# A semicolon ends a value only before the next key, since it also parts areas of cells.
_PIECE = re.compile(rf"[^=;]*=\s*{_QUOTED}\s*(?=;|\Z)|[^=;]*=[^;]*(?:;[^;=]*[^;=\s]\s*(?=;|\Z))*|[^;]+")
_JOINED = re.compile(r"[\s,，、]+(\w+)(?:\.[^=]+)?=")


def options_of(reader: Reader) -> list[str]:
    named = inspect.signature(reader).parameters.values()
    return [each.name for each in named if each.kind is each.KEYWORD_ONLY and each.name not in _FURTHER_FILES]


def pieces(text: str) -> list[str]:
    found = _PIECE.findall(text.replace("＝", "=").replace("；", ";").replace("\n", ";"))
    return [piece.strip() for piece in found if piece.strip()]


def parse_pairs(text: str, place: str) -> Pairs:
    pairs = []
    for piece in pieces(text):
        key, equals, value = (part.strip() for part in piece.partition("="))
        if not (key and equals):
            raise InputError(f"{place}: {piece!r} is not of the form key=value. Write as in: cells=B5:D90; decimal=.")
        pairs.append((key, value[1:-1].replace('""', '"') if re.fullmatch(_QUOTED, value) else value))
    return pairs


def option_name(key: str) -> str:
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", key).partition(".")[0].strip().lower())


def to_options(pairs: Iterable[tuple[str, Any]], known: Collection[str], place: str) -> dict[str, Any]:
    """Keyword arguments for a reader. A key of `where`, or `death`, may be repeated to give several values."""
    values: dict[str, dict[str | None, list[Any]]] = {}
    for key, value in pairs:
        _, *rest = re.split("[.．]", key, maxsplit=1)
        option, entry = option_name(key), rest[0].strip() if rest else None
        entry = unicodedata.normalize("NFKC", entry) if entry and option in ("columns", "unit") else entry
        if option not in known:
            close = "".join(f"Did you mean {each}? " for each in difflib.get_close_matches(option, known, 1))
            raise InputError(f"{place}: {key!r} is no option here. {close}The options are: {', '.join(known)}.")
        if entry is None and option in _ALWAYS_KEYED:
            raise InputError(f"{place}: {option} needs a name after a point. Write as in: {_ALWAYS_KEYED[option]}")
        if entry is not None and option not in (*_ALWAYS_KEYED, *PER_FILE, "unit"):
            raise InputError(f"{place}: {option} takes no name after a point. Write {option}={value}.")
        if value in (None, "") and option != "where":
            raise InputError(f"{place}: {key} has no value. Give one, or leave it out.")
        for joined in _JOINED.finditer(value if isinstance(value, str) else ""):
            if option_name(joined[1]) in known:
                parted = f"{key}={value[: joined.start()]}; {value[joined.start(1) :]}"
                raise InputError(f"{place}: put a semicolon between two options, as in: {parted}")
        held = values.setdefault(option, {}).setdefault(entry, [])
        if (typed := _typed(option, value, f"{place}, {key}")) not in held:
            held.append(typed)
        if len(held) > 1 and option not in ("where", "death", "codes", "groups"):
            raise InputError(f"{place}: {key} is given twice, as {_text(held[0])} and as {value}. Give it once.")
    options: dict[str, Any] = {}
    for option, entries in values.items():
        given = {entry: held if len(held) > 1 else held[0] for entry, held in entries.items()}
        if option == "unit" and None in given and len(given) > 1:
            raise InputError(f"{place}: unit is given both for all and by name. Name each, as in unit.deaths=ones.")
        options[option] = given[None] if list(given) == [None] else given
    return options


def _typed(option: str, value: Any, place: str) -> Any:
    if option in ("part", "birth_year", "initial_exposures"):
        return parse(Field("", say(""), "flag" if option == "initial_exposures" else "integer"), value, place)
    if option in ("spouse_age_difference", "married"):
        return parse(Field("", say(""), "number"), value, place)
    if option in ("ages", "years"):
        found = re.fullmatch(r"(\d*)\s*(?:([-:~～])\s*(\d*))?", _text(value).strip())
        if found is None or not (found[1] or found[3]):
            raise InputError(f"{place} must be FIRST-LAST, such as 20-100 or 1976-2015; not {value!r}.")
        return tuple(int(end) if end else None for end in (found[1], found[3] if found[2] else found[1]))
    return value if option in ("date", "start", "end") else _text(value)


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return "-".join(map(_text, value))
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    return "" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value)


def to_pairs(option: str, value: Any) -> Iterator[tuple[str, str]]:
    """What `to_options` turns into this option."""
    for entry, held in value.items() if isinstance(value, Mapping) else [(None, value)]:
        for each in held if isinstance(held, list) else [held]:
            yield option if entry is None else f"{option}.{'deaths' if entry == 'source' else entry}", _text(each)


def written(option: str, value: Any) -> str:
    """An option as text. None gives its name."""

    def quoted(text: str) -> str:
        is_plain = pieces(f"key={text}") == [f"key={text}"] and not text.startswith('"')
        return text if is_plain else '"' + text.replace('"', '""') + '"'

    return option if value is None else "; ".join(f"{key}={quoted(text)}" for key, text in to_pairs(option, value))


def worded_as_text(known: Collection[str], frame: Callable[[str], str]) -> AbstractContextManager[None]:
    """Remedies as one text of options, which `frame` puts in the words for its place."""

    def wording(option: str, value: Any) -> str | None:
        return written(option, value) if option in known else None

    return worded(wording, lambda words: frame("; ".join(words)))


def is_id(source: Any) -> bool:
    return isinstance(source, str) and source.strip().lower().startswith("soa:")


def read_with(
    reader: Reader,
    source: Any,
    as_text: Mapping[str, Any],
    exposures: Any = None,
    others: Mapping[str, Any] | None = None,
) -> Any:
    """Read with the options that came `as_text`, and the `others` from flags or arguments of their own.

    With a second source of `exposures`, an option of `PER_FILE` may name the "deaths" or the "exposures".
    """
    with keeping(as_text):
        return _read(reader, source, {**as_text, **(others or {})}, exposures)


def _read(reader: Reader, source: Any, options: dict[str, Any], exposures: Any) -> Any:
    if is_id(source) and (idle := [name for name in ("sheet", "decimal", "encoding") if name in options]):
        raise InputError(f"{source} is a table by id, so {' and '.join(idle)} cannot apply to it. Leave that out.")
    files = {"source": source} | ({} if exposures is None else {"exposures": exposures})
    for option in (name for name in PER_FILE if isinstance(options.get(name), Mapping)):
        given = options.pop(option)
        if exposures is None or not given.keys() <= {None, "deaths", "exposures"}:
            raise InputError(
                f"{option}.deaths and {option}.exposures are for deaths and exposures that are given apart, and no "
                f"other name may follow {option}. Write {option} alone."
            )
        own = {"source": given.get("deaths", given.get(None)), "exposures": given.get("exposures", given.get(None))}
        if option == "encoding":
            files = {key: as_grids(file, encoding=own[key]) for key, file in files.items()}
        else:
            options[option] = {key: value for key, value in own.items() if value is not None}
    return reader(files.pop("source"), **files, **options)
