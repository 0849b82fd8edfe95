"""Tables in the XTbML format: the Society of Actuaries' collection, by id, or a file."""

import os
import re
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from xlmort.core import checks
from xlmort.core.errors import InputError, warn
from xlmort.data import text
from xlmort.data.axes import listing, spans
from xlmort.data.cells import normalise, parse_number, parse_sex
from xlmort.data.grid import read_bytes
from xlmort.data.headers import title_meaning

ULTIMATE = "ultimate"
SCALE = "Projection Scale"
_MORTALITY = re.compile(r"mortality|cso|life table|group life|adb", re.IGNORECASE)


@dataclass(frozen=True)
class Part:
    """One table of a document: a Series by age, or a DataFrame by age and `across` ("year" or "duration")."""

    description: str
    across: str | None
    values: Any


@dataclass(frozen=True)
class Document:
    name: str
    content: str
    parts: list[Part]

    def require_mortality(self) -> None:
        if not _MORTALITY.search(self.content):
            remedy = "Read it with read_scale." if self.content == SCALE else "Choose a mortality table."
            raise InputError(f"{self.name} is of the kind {self.content!r}, and holds no death rates. {remedy}")

    def part(self, number: int | None) -> Part:
        """The only table, or the one that the user numbers from 1."""
        if number is not None:
            return self.parts[checks.whole("part", number, 1, len(self.parts)) - 1]
        if len(self.parts) > 1:
            parts = listing(f"{index}: {part.description}" for index, part in enumerate(self.parts, 1))
            raise InputError(f"{self.name} holds several tables. Choose one with part= ({parts}).")
        return self.parts[0]

    @property
    def is_select(self) -> bool:
        return [part.across for part in self.parts] == ["duration"] * (len(self.parts) - 1) + [None] != [None]

    def select_rates(self, issue_age: Any) -> pd.Series:
        """q by attained age for lives selected at `issue_age`, or the ultimate rates."""
        *selects, ultimate = (part.values for part in self.parts)
        if issue_age is None:
            warn(f'{self.name} is a select table, and its ultimate rates are used. Give issue_age, or "{ULTIMATE}".')
        if issue_age is None or normalise(issue_age) == ULTIMATE:
            return ultimate
        age, select = checks.whole("issue_age", parse_number(issue_age, "issue_age")), pd.concat(selects)
        row = select.loc[[age]].iloc[0].dropna() if age in select.index else None
        if row is None or row.empty:
            raise InputError(f"{self.name} has select rates for the issue ages {spans(select.index)}, not for {age}.")
        row.index = age + row.index - select.columns.min()
        return pd.concat([row, ultimate[ultimate.index > row.index[-1]]])


def _is_xtbml(path: Any) -> bool:
    try:
        with Path(path).expanduser().open("rb") as file:
            return b"<XTbML" in file.read(2000).replace(b"\x00", b"")
    except (OSError, ValueError):
        return False


def open_document(source: Any, sex: Any = None) -> Document | None:
    """The document that `source` names, as "soa:1501" or a path, or None if it is something else."""
    if isinstance(source, str) and (match := re.fullmatch(r"soa ?: ?(.*)", normalise(source))):
        label = f"SOA table {match[1]}"
        # The bytes are decoded here, since pymort would read them in the system's code page.
        file = resources.files("pymort") / "table_xml" / f"t{match[1]}.xml"
        if not match[1].isdigit() or not file.is_file():
            raise InputError(f"There is no {label} in the installed collection. Look up its id at mort.soa.org.")
        content = file.read_bytes()
    elif isinstance(source, str | os.PathLike) and _is_xtbml(source):
        label, content = Path(source).name, read_bytes(source)
    else:
        return None
    document = _parse(text.decode(content, label), label)
    stated, wanted = title_meaning(document.name.removeprefix(label)).sex, parse_sex(sex)
    if stated and wanted and stated != wanted:
        raise InputError(f"{document.name} is for the sex {stated}, not {wanted}. Choose the other table's id.")
    return document


def _parse(xml: str, label: str) -> Document:
    from pymort import MortXML

    if "<!ENTITY" in xml:
        raise InputError(f"{label} defines XML entities, which XTbML does not use. Download the table again.")
    try:
        parsed = MortXML(xml)
    except Exception as error:
        raise InputError(f"{label} is not valid XTbML ({error}). Download the table again.") from error
    name = f"{label} ({(parsed.ContentClassification.TableName or '').strip()})"
    return Document(name, parsed.ContentClassification.ContentType, [_part(table, name) for table in parsed.Tables])


def _part(table: Any, name: str) -> Part:
    axes = [normalise(axis.AxisName) for axis in table.MetaData.AxisDefs]
    values, description = table.Values["vals"], " ".join((table.MetaData.TableDescription or "").split())
    if table.MetaData.ScalingFactor:
        raise InputError(f"{name} has a scaling factor, which is not supported. Save its rates as CSV.")
    if axes[:1] != ["age"] or len(axes) > 2:
        raise InputError(f"{name} is by {' and '.join(axes)}, where a table by age is needed. Choose another.")
    if values.index.has_duplicates:
        raise InputError(f"{name} gives a duplicate value at {values.index[values.index.duplicated()][0]}.")
    if values.index.nlevels == 1:
        return Part(description, None, values)
    return Part(description, "year" if axes[1] == "year" else "duration", values.unstack())
