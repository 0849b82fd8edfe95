"""A range of keys and values, read by the fields of a template's settings."""

import difflib
from collections.abc import Collection, Sequence

from xlmort.core.errors import InputError
from xlmort.data.readers.fields import Field, parse, spellings
from xlmort.data.readers.grid import Grid
from xlmort.data.readers.values import is_blank, spelling
from xlmort.valuations.spec import Inputs


def read_settings(fields: Sequence[Field], arguments: Collection[str], grid: Grid) -> Inputs:
    """`arguments` names what the function takes as arguments of their own, and so not here."""
    known = {name: field for field in fields for name in spellings(field)}
    if len(grid.rows[0]) != 2:
        raise InputError(f"{grid.source} must have two columns: each setting's key or label, and its value.")
    values, places = {}, {}
    for row, (name, value) in enumerate(grid.rows):
        if is_blank(name) and is_blank(value):
            continue
        if (field := known.get(spelling(name))) is None:
            keys = [field.key for field in fields]
            close = difflib.get_close_matches(str(name), keys, 1)
            advice = f"Did you mean {close[0]}?" if close else f"The keys are {', '.join(keys)}."
            advice = "It is an argument of the function." if name in arguments else advice
            raise InputError(f"{grid.place(row, 0)}: {name!r} is not a setting of this function. {advice}")
        if field.key in values:
            raise InputError(f"{grid.place(row, 0)}: {field.key} is given twice. Give it once.")
        places[field.key] = grid.place(row, 1)
        values[field.key] = parse(field, value, places[field.key])
    return Inputs(values, {}, places=places)
