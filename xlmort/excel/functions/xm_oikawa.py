"""Worksheet functions for Oikawa's analyses: the improvement observed, and his model beside Lee-Carter."""

from typing import Annotated, Any

import pandas as pd

from xlmort import projection
from xlmort.core.errors import UnusedInputWarning, warn
from xlmort.core.glossary import say
from xlmort.excel.formulas.kinds import INTEGER, TEXT, TEXTS, choice
from xlmort.excel.functions.xm_fits import (
    CUTOFF,
    DATA,
    FIRST_AGE,
    FIRST_YEAR,
    LAST_AGE,
    LAST_YEAR,
    LINK,
    US_MALES,
    YOUNG_CHANGE,
    by_age,
    filled,
    selected,
)
from xlmort.excel.registry import worksheet_function
from xlmort.projection.oikawa_comparison import compare_with_lee_carter
from xlmort.projection.past_improvement import ObservedImprovement, observed_improvement
from xlmort.valuations.page_parts import with_blanks


@worksheet_function(
    "fits",
    say("The observed mean yearly fall in q, with ages down and periods across."),
    example={**US_MALES, "last_age": 69, "first_year": 1977},
)
def xm_observed_improvement(
    data: Annotated[Any, DATA],
    first_age: Annotated[int | None, INTEGER("The first age to show.")] = None,
    last_age: Annotated[int | None, INTEGER("The last age to show.")] = None,
    first_year: Annotated[int | None, INTEGER("The year in which the first period starts.")] = None,
    last_year: Annotated[int | None, INTEGER("The year in which the last period ends.")] = None,
    periods: Annotated[
        list[str] | None, TEXTS('Their length in years (10), or a range of periods such as "1965-1975".')
    ] = None,
    smooth: Annotated[int, INTEGER("The width of a moving average over ages.")] = 1,
    show: Annotated[str, choice("rates", "relative")("Which table to spill.")] = "rates",
) -> pd.DataFrame:
    """The table "relative" has q by age and year, with that of the first year as 100."""
    chosen = selected(data, first_age, last_age, first_year, last_year)
    if show == "relative":
        if periods is not None or smooth != 1:
            warn("periods and smooth do not apply to the table relative, and were not used.", UnusedInputWarning)
        return by_age(with_blanks(ObservedImprovement(chosen, pd.DataFrame()).relative()), chosen)
    spans: Any = int(periods[0]) if periods and len(periods) == 1 and periods[0].isdecimal() else periods
    found = observed_improvement(chosen, smooth=smooth, **filled({"periods": spans}))
    return by_age(with_blanks(found.rates), chosen)


@worksheet_function(
    "fits",
    say("One year's q by age: Oikawa's projection, beside Lee-Carter's on the same years and on a long history."),
    example={**US_MALES, "year": 2030, "last_age": 84, "first_year": 1997},
)
def xm_oikawa_comparison(
    data: Annotated[Any, DATA],
    year: Annotated[int, INTEGER("The year to project.")],
    first_age: Annotated[int | None, FIRST_AGE] = None,
    last_age: Annotated[int | None, LAST_AGE] = None,
    first_year: Annotated[int | None, FIRST_YEAR] = None,
    last_year: Annotated[int | None, LAST_YEAR] = None,
    cutoff: Annotated[int | None, CUTOFF] = None,
    young_change: Annotated[str | None, YOUNG_CHANGE] = None,
    long_years: Annotated[str | None, TEXT('The long history, such as "1965-2000". By default, 36 years.')] = None,
    show: Annotated[str, choice("q", "errors")("Which table to spill.")] = "q",
    components: Annotated[int, INTEGER("The singular values to keep.")] = 4,
    smooth: Annotated[int, INTEGER("The width of a moving average over cohorts.")] = 5,
    link: Annotated[str, LINK] = "log",
) -> pd.DataFrame:
    """first_year and last_year are those of Oikawa's fit. The long history and the observed year, for the errors, come
    from the rest of the data.
    """
    history = selected(data, first_age, last_age)
    options = {"components": components, "smooth": smooth, "link": link, "cutoff": cutoff, "young_change": young_change}
    fit = projection.fit(history.select(years=(first_year, last_year)), "Oikawa", **filled(options))
    found = compare_with_lee_carter(fit, year, history, long_years=long_years)
    return with_blanks(found.q if show == "q" else found.errors)
