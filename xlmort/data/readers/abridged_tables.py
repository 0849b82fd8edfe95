"""Reading an abridged life table as one by single age, which is done only when it is asked for."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from xlmort.core.advice import Remedy
from xlmort.core.errors import InputError
from xlmort.data import axes
from xlmort.data.age_groups import has_groups, unabridge
from xlmort.data.life_table import LifeTable

ABRIDGED = "abridged"
SPLIT = Remedy("To split its groups into single ages, say so", {"kind": ABRIDGED}, "Give a table by single age.")


def from_groups(
    values: pd.Series, quantity: Any, name: str, asked: bool, beside: Callable[[LifeTable, str], Any]
) -> LifeTable | None:
    """The table of `values` if they are by age group. `beside(table, role)` gives a side column, or None."""
    ages, widths = axes.complete_ages(*axes.parse_ages(values.index, name), name)
    if not has_groups(widths):
        if asked:
            raise InputError(f"{name} is by single age already.", Remedy("Read it as it is", {"kind": None}))
        return None
    if not asked:
        first = ages[widths > 1][0]
        raise InputError(f"{name} has grouped ages from {first}, but a life table needs single ages.", SPLIT)
    table = unabridge(values, quantity, name)
    # How long the open group lives is in no q and no lx.
    for role, power in (("expectancy", 1), ("m", -1)) if table.open_ended and quantity != "m" else ():
        if (column := beside(table, role)) is not None and column[-1] > 0:
            return unabridge(values, quantity, name, last_expectancy=float(column[-1]) ** power)
    return table
