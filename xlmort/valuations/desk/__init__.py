"""What the bond and swap templates and the pricing worksheet functions share: settings in, priced results out."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from xlmort.core.errors import InputError
from xlmort.valuations.spec import Group, Inputs, Records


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


def defaults(groups: Iterable[Group]) -> dict[str, Any]:
    return {field.key: field.default for group in groups for field in group.fields}


def rows_of(inputs: Inputs, key: str) -> list[tuple[dict[str, Any], str]]:
    """The filled cells of each row of a sheet of records, with the row's place."""
    records: Records = inputs.sheets.get(key) or Records([])
    places = records.places or [f"{key}, row {number + 1}" for number in range(len(records.rows))]
    filled = ({name: value for name, value in row.items() if value is not None} for row in records.rows)
    return list(zip(filled, places, strict=True))
