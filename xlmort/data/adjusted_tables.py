"""A life table made heavier or lighter: by a multiple of its q, or by a shift in age."""

from typing import Any

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.data.contingencies import checked_multiple
from xlmort.data.readers.values import MAX_AGE


def scaled_table(table: Any, factor: float) -> Any:
    """`LifeTable.scaled`."""
    multiple = checked_multiple(factor)
    q, lived, open_ended = table.q.to_numpy(), table.ax.to_numpy(), table.open_ended
    if table.last_expectancy is not None:
        # The stated expectancy would no longer hold, so the rates that it stands for are scaled.
        (q, lived), open_ended = table._whole, False
    scaled = np.where(q < 1, np.minimum(multiple * q, 1), 1.0)
    count = int(np.argmax(scaled == 1)) + 1 if (scaled == 1).any() else len(q)
    rates, ending = pd.Series(scaled[:count], table.ages[0] + np.arange(count)), open_ended and count == len(q)
    return _made_from(table, rates, f"times {multiple:g}", open_ended=ending, ax=lived[:count])


def rated_table(table: Any, years: int) -> Any:
    """`LifeTable.rated`."""
    last = int(table.ages[-1])
    shift = checks.whole("years", years, last - MAX_AGE, last - 1)
    kept = table.ages >= shift
    rates = pd.Series(table.q.to_numpy()[kept], table.ages[kept] - shift)
    ending = {"open_ended": table.open_ended, "last_expectancy": table.last_expectancy}
    return _made_from(table, rates, f"rated {shift:+d} years", ax=table.ax.to_numpy()[kept], **ending)


def _made_from(table: Any, q: pd.Series, change: str, **options: Any) -> Any:
    made = type(table)(q, f"{table.source or 'a table'}, {change}", **options)
    made._sex = table.sex
    return made
