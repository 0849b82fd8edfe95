"""Worksheet functions for a long-term rate of improvement, and for a pandemic at the end of the data."""

from typing import Annotated, Any

import pandas as pd

from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import InputError
from xlmort.core.glossary import say
from xlmort.data import ImprovementScale, YieldCurve
from xlmort.data.long_term_rate import checked_long_term_rate
from xlmort.data.readers.grid import Grid
from xlmort.data.readers.values import to_number
from xlmort.excel.formulas.fit_block import FIT
from xlmort.excel.formulas.kinds import CURVE, INTEGER, INTEGERS, NUMBERS, TEXT, is_single
from xlmort.excel.functions.block_data import OWN_DATA, with_its_data
from xlmort.excel.functions.forecast_settings import SETTINGS, asked_of, gathering
from xlmort.excel.functions.xm_fits import (
    DATA,
    FIRST_AGE,
    LAST_AGE,
    REFERENCE_DATA,
    US_FIT,
    selected,
)
from xlmort.excel.functions.xm_forecasts import CLOSURE, DATE, EXACT_AGE, HORIZON
from xlmort.excel.functions.xm_tables import SCALE
from xlmort.excel.registry import Block, Kind, worksheet_function
from xlmort.projection import FittedModel
from xlmort.projection.choices import excess_choices
from xlmort.projection.plausibility import PENSION_AGE
from xlmort.projection.projected_scale import scale_of
from xlmort.projection.unusual import holds_its_data, unusual_years
from xlmort.valuations.page_parts import with_blanks
from xlmort.valuations.spec import Inputs


def _long_term_rate(grid: Grid) -> Any:
    """One cell, or two columns of ages and rates under an optional header."""
    rows = grid.rows[all(to_number(cell) is None for cell in grid.rows[0]) :]
    try:
        return checked_long_term_rate(grid.rows[0][0] if is_single(grid) else rows)
    except InputError as error:
        raise InputError(f"{grid.source}: {error}") from None


LONG_TERM_RATE = Kind("rate, or rates by age", _long_term_rate)(
    'The yearly fall in q to converge to: one rate, two columns of ages and rates, or text such as "62: 1.35%, 115: 0".'
)


@worksheet_function(
    "tables",
    say("An improvement scale that converges to a long-term rate, by age and by cohort."),
    example={"scale": "soa:2583", "long_term_rate": 0.01, "year": 2012, "convergence": 3},
)
def xm_scale_converge(
    scale: Annotated[ImprovementScale, SCALE],
    long_term_rate: Annotated[Any, LONG_TERM_RATE],
    year: Annotated[int | None, INTEGER("The scale's last year to keep. By default, its last.")] = None,
    convergence: Annotated[
        Ints | None, INTEGERS("The years to converge, by age and by cohort. By default, 10 and 20.")
    ] = None,
    taper: Annotated[Ints | None, INTEGERS("Two ages, between which the rates fall in a line to 0.")] = None,
) -> pd.DataFrame:
    """The result serves as the scale of XM_TABLE_IMPROVE."""
    lengths, ages = (None if each is None else each.tolist() for each in (convergence, taper))
    return scale.converging(long_term_rate, year, lengths, taper=ages).to_frame()


@worksheet_function(
    "fits",
    say("A forecast as an improvement scale, continued past the fitted ages."),
    example={"fit": US_FIT, "horizon": 20, "long_term_rate": 0.015},
)
@gathering
def xm_forecast_scale(
    fit: Annotated[FittedModel, FIT],
    horizon: Annotated[int, HORIZON] = 30,
    long_term_rate: Annotated[Any, LONG_TERM_RATE] = None,
    closure: Annotated[str, CLOSURE] = "kannisto",
    base_year: Annotated[int | None, INTEGER("The year of the table to improve. By default, the data's last.")] = None,
    settings: Annotated[Inputs | None, SETTINGS] = None,
) -> pd.DataFrame:
    """The result serves as the scale of XM_TABLE_IMPROVE. Its last year's rates serve all later years."""
    return scale_of(fit.forecast(horizon, **asked_of(fit, settings)), closure, base_year=base_year).to_frame()


@worksheet_function(
    "fits",
    say("The years of pandemics and wars in the data, with each one's excess over the earlier trend."),
    example={"data": "soa:1501", "first_age": 20, "last_age": 49},
)
def xm_unusual_years(
    data: Annotated[Any, DATA],
    first_age: Annotated[int | None, FIRST_AGE] = None,
    last_age: Annotated[int | None, LAST_AGE] = None,
) -> Block:
    """If there are none, only the header spills."""
    found = unusual_years(selected(data, first_age, last_age))
    return [["year", "excess"], *map(list, found.items())]


@worksheet_function(
    "fits",
    say("Life expectancy and an annuity with unusual years kept in the fit, left out, or left out and fading."),
    example={"fit": US_FIT, "data": "soa:1501", "years": "2006-2007", "half_life": 2},
)
@gathering
def xm_excess_choices(
    fit: Annotated[FittedModel, FIT],
    data: Annotated[Any, OWN_DATA] = None,
    age: Annotated[float, EXACT_AGE] = PENSION_AGE,
    rate: Annotated[YieldCurve | float, CURVE] = 0.015,
    years: Annotated[str | None, TEXT('The years in question, such as "2020-2024". By default, those found.')] = None,
    half_life: Annotated[
        Floats | None, NUMBERS("The half-lives of the excess to try. By default, 1, 3 and 10.")
    ] = None,
    reference_data: Annotated[Any, REFERENCE_DATA] = None,
    closure: Annotated[str, CLOSURE] = "kannisto",
    date: Annotated[str | None, DATE] = None,
    settings: Annotated[Inputs | None, SETTINGS] = None,
) -> pd.DataFrame:
    """Each choice is fitted anew. The annuity is 1 a year in arrears, on the cohort table."""
    asked = asked_of(fit, settings)
    if half_life is not None:
        asked["excess_half_life"] = [*half_life, *([asked["excess_half_life"]] if "excess_half_life" in asked else [])]
    if fit.reference is not None and reference_data is None and not holds_its_data(fit.reference):
        raise InputError("A spread is fitted anew together with its reference. Give reference_data as well.")
    whole = with_its_data(fit, data, reference_data)
    return with_blanks(excess_choices(whole, age, rate, years=years, closure=closure, date=date, **asked))
