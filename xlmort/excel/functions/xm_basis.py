"""The worksheet function for a mortality basis: a base table, improved to a valuation date."""

from typing import Annotated, Any

import pandas as pd

from xlmort.core.errors import InputError
from xlmort.core.glossary import say
from xlmort.data import LifeTable
from xlmort.data.contingencies import valuation_day
from xlmort.data.readers.grid import Grid
from xlmort.data.readers.values import normalise
from xlmort.excel.formulas.fit_block import FIT
from xlmort.excel.formulas.kinds import DAY, INTEGER, LIFE_TABLE, NUMBER, is_single, single
from xlmort.excel.functions.xm_tables import SCALE, TABLE_ID, table_cells
from xlmort.excel.registry import Kind, worksheet_function
from xlmort.projection import FittedModel
from xlmort.projection.basis import MortalityBasis


def _rate_or_scale(grid: Grid) -> Any:
    """A bare number is a rate, so a scale's id needs its "soa:"."""
    if not is_single(grid) or normalise(single(grid)).startswith("soa"):
        return SCALE.read(grid)
    if (rate := NUMBER.read(grid)) > 100 and rate % 1 == 0:
        raise InputError(f'{rate:.0f} is no yearly rate. For the scale with that id, write "soa:{rate:.0f}".')
    return rate


IMPROVEMENT = Kind("rate or improvement scale", _rate_or_scale)(
    'A yearly rate of improvement such as 1.5%, or a scale: a range with its headers, or an id such as "soa:3610".'
)


@worksheet_function(
    "tables",
    say("A base table improved to a valuation date: the table of a cohort, or of that year."),
    example={"table": TABLE_ID, "base_year": 2012, "date": "2026-03-31", "age": 100.5, "improvement": 0.01},
)
def xm_basis_table(
    table: Annotated[LifeTable, LIFE_TABLE],
    base_year: Annotated[int, INTEGER("The year that the table is for.")],
    date: Annotated[Any, DAY("The valuation date.")],
    age: Annotated[float | None, NUMBER("The cohort's age at the date. Leave it out for the period table.")] = None,
    improvement: Annotated[Any, IMPROVEMENT] = None,
    fit: Annotated[FittedModel | None, FIT("A fit's block, whose projection is the improvement.")] = None,
    long_term_rate: Annotated[float | None, NUMBER("With a fit: the yearly improvement that it converges to.")] = None,
) -> pd.DataFrame:
    """Give improvement or fit. A cohort's rows are its years of age, so XM_ANNUITY takes the same exact age."""
    if (improvement is None) == (fit is None):
        raise InputError("Give improvement or fit, but not both. For no improvement, give it as 0.")
    stated: dict[str, Any] = {} if long_term_rate is None else {"long_term_rate": long_term_rate}
    basis = MortalityBasis(table, improvement if fit is None else fit, base_year, **stated)
    if age is None:
        return table_cells(basis.period_table(None, valuation_day(date).year))
    return table_cells(basis.cohort_table(None, age, date))
