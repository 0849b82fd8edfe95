"""What a template asks for. The workbook code lays these out, reads them back and checks them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from xlmort.core.advice import no_options, worded
from xlmort.core.errors import InputError, UnusedInputWarning, collect_warnings, warn
from xlmort.core.glossary import Text, say
from xlmort.data.readers.fields import Field, Records
from xlmort.projection import plausibility
from xlmort.projection.unusual import unusual_notices
from xlmort.valuations.report import Report


@dataclass(frozen=True)
class Group:
    """Settings under one heading."""

    title: Text
    fields: tuple[Field, ...]


@dataclass(frozen=True)
class Sheet:
    """A sheet of data. By kind it reads as a MortalityData, a LifeTable, a YieldCurve, an ImprovementScale, a
    MemberSheet, or Records of `columns`.

    An optional sheet may be empty, and then reads as None (Records: as no rows). One that is for a `sex` takes that
    sex from data that hold several.
    """

    key: str
    title: Text
    kind: Literal["mortality", "life_table", "curve", "scale", "members", "records"]
    help: Text
    columns: tuple[Field, ...] = ()
    optional: bool = False
    sex: str | None = None


@dataclass(frozen=True)
class Provenance:
    """`how` is a sheet's cell How to read. If a file filled the sheet, `imported` and `warnings` are of that read."""

    how: str = ""
    imported: Text | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Inputs:
    """A template's settings and sheets by key.

    `sources` says, by sheet key, where the data came from, and whether it is simulated or illustrative. `places`
    names the cell or sheet of each key, for errors. `changed` has the settings that are not at their defaults.
    """

    settings: Mapping[str, Any]
    sheets: Mapping[str, Any]
    sources: Mapping[str, Text] = field(default_factory=dict)
    places: Mapping[str, str] = field(default_factory=dict)
    changed: frozenset[str] = frozenset()
    provenance: Mapping[str, Provenance] = field(default_factory=dict, compare=False)

    def named(self, key: str, label: Text) -> str:
        return f"{label.en!r} ({self.places[key]})" if key in self.places else repr(label.en)


KEPT = Field(
    "kept_samples",
    say("Samples kept on purpose"),
    "text",
    None,
    say("Sample sheets or settings that you mean to use with your own data, by key, such as: factors, ratings."),
    optional=True,
)
KEEPING = Group(say("Samples"), (KEPT,))


@dataclass(frozen=True)
class Samples:
    """How to know a template's samples, those of earlier releases too. Its groups then end with `KEEPING`.

    `sheets(key, content)` gives the samples that a filled sheet may have begun as. `settings(inputs)` gives the keys of
    the settings that have the value which came with the sample.
    """

    sheets: Callable[[str, Any], Iterable[Any]]
    settings: Callable[[Inputs], Iterable[str]]


@dataclass(frozen=True)
class Template:
    """One kind of valuation.

    `prepare(given)` gives the contents of a new workbook. `given` holds whatever settings and sheets the user
    supplied, perhaps none. They are kept; samples and defaults that suit them fill the rest. Among those
    settings, "sex" chooses the samples and "empty" asks for none.
    """

    name: str
    title: Text
    purpose: Text
    groups: tuple[Group, ...]
    sheets: tuple[Sheet, ...]
    prepare: Callable[[Inputs], Inputs]
    run: Callable[[Inputs], Report]
    samples: Samples | None = None

    def report(self, inputs: Inputs) -> Report:
        """`run`, with a warning of any input that it did not use. The report's verdict warns in place of all others."""
        fields = [each for each in fields_in(self.groups) if each is not KEPT]
        with reporting_unused(inputs, fields, self.sheets) as watched:
            with collect_warnings() as messages, worded(no_options), unusual_notices() as unusual:
                report = self.run(watched)
            unusual = [each for each in unusual if each.en in messages]
            report = replace(report, notices=(*unusual, *report.notices))
            if report.verdict is not None:
                plausibility.report(report.verdict)
            with nullcontext() if report.verdict is None else plausibility.unreported():
                for message in messages:
                    warn(message)
        return report


class _Watched(Mapping[str, Any]):
    """Remembers the keys whose values were asked for."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values
        self.read: set[str] = set()

    def __getitem__(self, key: str) -> Any:
        self.read.add(key)
        return self._values[key]

    def __contains__(self, key: object) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


@contextmanager
def reporting_unused(inputs: Inputs, fields: Iterable[Field], sheets: Iterable[Sheet]) -> Iterator[Inputs]:
    """Warn of each changed setting and each filled sheet that the block never reads.

    So a valuation reads an input only where it acts, and needs no list of what applies when.
    """
    changed = {each.key: each.label for each in fields if inputs.settings[each.key] not in (None, each.default)}
    filled = {each.key: each.title for each in sheets if inputs.sheets.get(each.key) not in (None, Records([]))}
    settings, contents = _Watched(inputs.settings), _Watched(inputs.sheets)
    yield replace(inputs, settings=settings, sheets=contents, changed=frozenset(changed))
    unused = [inputs.named(key, label) for key, label in changed.items() if key not in settings.read]
    unused += [inputs.named(key, title) for key, title in filled.items() if key not in contents.read]
    if unused:
        warn(f"These do not apply to what was chosen, and were not used: {', '.join(unused)}.", UnusedInputWarning)


@contextmanager
def blaming(inputs: Inputs, *keys: str) -> Iterator[None]:
    """Put the places of these settings or sheets before any InputError."""
    try:
        yield
    except InputError as error:
        places = dict.fromkeys(inputs.places[key] for key in keys if inputs.places.get(key, "") not in str(error))
        if not places:
            raise
        raise type(error)(f"{'; '.join(places)}: {error}") from None


def report_unused(inputs: Inputs, fields: Iterable[Field], subject: str) -> None:
    """Warn of those of these settings that were changed, though they do not apply to the subject."""
    for each in fields:
        if each.key in inputs.changed:
            given = f"{inputs.named(each.key, each.label)} is {inputs.settings[each.key]}"
            warn(
                f"The setting {given}, which does not apply to {subject}, and was not used for it.", UnusedInputWarning
            )


def fields_in(groups: Iterable[Group]) -> list[Field]:
    return [each for group in groups for each in group.fields]


def defaults(groups: Iterable[Group]) -> dict[str, Any]:
    return {each.key: each.default for each in fields_in(groups)}


def with_defaults(group: Group, **values: Any) -> Group:
    """The same settings, starting from other values."""
    return Group(group.title, tuple(replace(each, default=values.get(each.key, each.default)) for each in group.fields))


def rows_of(inputs: Inputs, key: str) -> list[tuple[dict[str, Any], str]]:
    """The filled cells of each row of a sheet of records, with the row's place."""
    records: Records = inputs.sheets.get(key) or Records([])
    places = records.places or [f"{key}, row {number + 1}" for number in range(len(records.rows))]
    filled = ({name: value for name, value in row.items() if value is not None} for row in records.rows)
    return list(zip(filled, places, strict=True))
