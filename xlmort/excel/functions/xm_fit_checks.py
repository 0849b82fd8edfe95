"""Worksheet functions for Nishio's checks on a fit: its survival, and its robustness to the ages fitted."""

from typing import Annotated, Any

import pandas as pd

from xlmort.core.glossary import say
from xlmort.excel.formulas.fit_block import FIT
from xlmort.excel.formulas.kinds import INTEGER
from xlmort.excel.functions.block_data import OWN_DATA, with_its_data
from xlmort.excel.functions.xm_fits import FIRST_AGE, LAST_AGE, US_FIT
from xlmort.excel.functions.xm_forecasts import HORIZON
from xlmort.excel.registry import worksheet_function
from xlmort.projection import FittedModel
from xlmort.projection.diagnostics import age_robustness, fitted_survival
from xlmort.valuations.page_parts import with_blanks


@worksheet_function(
    "fits",
    say("Observed against fitted survival, on the rates of each calendar year."),
    example={"fit": US_FIT, "data": "soa:1501", "age": 65, "term": 20},
)
def xm_fit_survival(
    fit: Annotated[FittedModel, FIT],
    data: Annotated[Any, OWN_DATA] = None,
    age: Annotated[int | None, INTEGER("The age to start from. By default, the first fitted.")] = None,
    term: Annotated[int | None, INTEGER("The number of years. By default, 25 or to the last age fitted.")] = None,
) -> pd.DataFrame:
    """A year with a missing rate is empty."""
    return with_blanks(fitted_survival(with_its_data(fit, data), age, term))


@worksheet_function(
    "fits",
    say("How far the forecast moves when the model is refitted on fewer ages."),
    example={"fit": US_FIT, "data": "soa:1501"},
)
def xm_fit_age_robustness(
    fit: Annotated[FittedModel, FIT],
    data: Annotated[Any, OWN_DATA] = None,
    first_age: Annotated[int | None, FIRST_AGE] = None,
    last_age: Annotated[int | None, LAST_AGE] = None,
    horizon: Annotated[int, HORIZON] = 30,
) -> pd.DataFrame:
    """Without first_age and last_age, the youngest quarter of the ages is left out, and then the oldest."""
    ages = None if first_age is None and last_age is None else (first_age, last_age)
    return age_robustness(with_its_data(fit, data), ages, horizon).table
