"""What a template asks for. The workbook code lays these out, reads them back and checks them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from xlmort.valuations.report import Report, Text

Kind = Literal["number", "integer", "percent", "text", "choice", "flag"]


@dataclass(frozen=True)
class Field:
    """One setting, or one column of a table. `key` is part of the workbook format and never changes.

    A percent is held as a fraction. An optional field may be blank, and then reads as None.
    """

    key: str
    label: Text
    kind: Kind
    default: Any = None
    help: Text | None = None
    choices: tuple[str, ...] = ()
    minimum: float | None = None
    maximum: float | None = None
    optional: bool = False


@dataclass(frozen=True)
class Group:
    """Settings under one heading."""

    title: Text
    fields: tuple[Field, ...]


@dataclass(frozen=True)
class Sheet:
    """A sheet of data. By kind it reads as a MortalityData, a LifeTable, a YieldCurve, or Records of `columns`.

    An optional sheet may be empty, and then reads as None (Records: as no rows).
    """

    key: str
    title: Text
    kind: Literal["mortality", "life_table", "curve", "records"]
    help: Text
    columns: tuple[Field, ...] = ()
    optional: bool = False


@dataclass(frozen=True)
class Records:
    """Typed rows by column key, and for each the place that an error should name, such as "Assets, row 12"."""

    rows: list[dict[str, Any]]
    places: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Inputs:
    """A template's settings and sheets by key.

    `sources` says, by sheet key, where the data came from, and whether it is simulated or illustrative. `places`
    names the cell or sheet of each key, for errors.
    """

    settings: Mapping[str, Any]
    sheets: Mapping[str, Any]
    sources: Mapping[str, Text] = field(default_factory=dict)
    places: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Template:
    """One kind of valuation.

    `prepare(given)` gives the contents of a new workbook. `given` holds whatever settings and sheets the user
    supplied, perhaps none. They are kept; samples and defaults that suit them fill the rest.
    """

    name: str
    title: Text
    purpose: Text
    groups: tuple[Group, ...]
    sheets: tuple[Sheet, ...]
    prepare: Callable[[Inputs], Inputs]
    run: Callable[[Inputs], Report]
