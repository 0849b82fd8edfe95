"""Worksheet functions that project a fit: rates, quantiles, survival and life tables."""

from typing import Annotated, Any

import numpy as np
import pandas as pd

from xlmort import projection
from xlmort.core import checks
from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import InputError, UnusedInputWarning, warn
from xlmort.core.glossary import Text, say
from xlmort.core.keywords import given
from xlmort.data.laws import LAWS
from xlmort.excel.formulas.fit_block import FIT
from xlmort.excel.formulas.kinds import DAY, FLAG, INTEGER, INTEGERS, NUMBER, NUMBERS, SEED, aligned, choice
from xlmort.excel.functions.forecast_settings import SETTINGS, asked_of, gathering
from xlmort.excel.functions.xm_fits import (
    CUTOFF,
    DATA,
    FIRST_AGE,
    FIRST_YEAR,
    FITTED_DATA,
    LAST_AGE,
    LAST_YEAR,
    LINK,
    QUANTITY,
    REFERENCE_DATA,
    REFITS,
    US_FIT,
    US_MALES,
    YOUNG_CHANGE,
    bootstrapped,
    by_age,
    selected,
)
from xlmort.excel.registry import Block, NotAvailable, SampleRange, worksheet_function
from xlmort.projection import FittedModel, Forecast
from xlmort.projection.assumptions import JUMP_OFFS, Assumptions
from xlmort.projection.closure_warning import share_of_years, warn_of_years_lived
from xlmort.projection.fans import quantile_table
from xlmort.projection.forecasts import EXPECTANCIES, Expectancy
from xlmort.projection.plausibility import LIFETIME, report, unreported
from xlmort.projection.trends import TRENDS
from xlmort.valuations.mortality_model import verdict_of, years_lived
from xlmort.valuations.spec import Inputs

HORIZON = INTEGER("How many years to project.")
JUMP_OFF = choice(*JUMP_OFFS)("The rates to start from.")
TREND = choice(*TRENDS)("How kappa is extended.")
DRIFT_UNCERTAINTY = FLAG("TRUE adds the error in the estimated drift.")
AGE = INTEGER("The age.")
EXACT_AGE = NUMBER("The age, with any fraction.")
TERM = INTEGER("The number of years. By default, for life.")
DATE = DAY("The valuation date, on which lives have their ages. By default, 1 January.")
YEAR = INTEGER("The calendar year. By default, the first after the data.")
CLOSURE = choice(*LAWS, "cut")("The law that continues the table at old ages.")


# The assumptions that shape each time series. The others act on the rates that follow from them.
_SHAPING = {"kappa": ("trend", "lookback", "period_order"), "gamma": ("cohort_order", "young_cohorts")}


def _forecast(fit: FittedModel, horizon: int, settings: Inputs | None) -> Forecast:
    return fit.forecast(horizon, **asked_of(fit, settings))


def _of_series(fit: FittedModel, horizon: int, settings: Inputs | None, *series: str) -> Forecast:
    """A forecast of which only these time series are shown."""
    asked, shaping = asked_of(fit, settings), [name for each in series for name in _SHAPING[each]]
    plain = Assumptions()
    for name in asked:
        if name not in shaping and asked[name] != getattr(plain, name):
            warn(f"{name} does not apply to {' or '.join(series)}, and was not used.", UnusedInputWarning)
    return fit.forecast(horizon, **given(asked, shaping))


@worksheet_function(
    "fits", say("The forecast death rates, with ages down and years across."), example={"fit": US_FIT, "horizon": 5}
)
@gathering
def xm_forecast(
    fit: Annotated[FittedModel, FIT],
    horizon: Annotated[int, HORIZON] = 30,
    jump_off: Annotated[str, JUMP_OFF] = "fitted",
    trend: Annotated[str, TREND] = "random-walk",
    quantity: Annotated[str, QUANTITY] = "m",
    settings: Annotated[Inputs | None, SETTINGS] = None,
) -> pd.DataFrame:
    """Each is the median of its cell, or for an ensemble the geometric mean of its members' rates.

    Here and in the functions that follow, settings takes every assumption of a projection. One that is left out is
    the model's own. An argument and a setting that differ are refused.
    """
    forecast = _forecast(fit, horizon, settings)
    return by_age(forecast.rates if quantity == "m" else forecast.q, forecast.data)


@worksheet_function(
    "fits", say("Whether a projection keeps to the pace of its own history, and why."), example={"fit": US_FIT}
)
@gathering
def xm_forecast_verdict(
    fit: Annotated[FittedModel, FIT],
    horizon: Annotated[int, INTEGER("How many years to judge. By default, a pensioner's lifetime.")] = LIFETIME,
    jump_off: Annotated[str, JUMP_OFF] = "fitted",
    trend: Annotated[str, TREND] = "random-walk",
    language: Annotated[str, choice(*Text._fields)("The language of the reason.")] = "en",
    settings: Annotated[Inputs | None, SETTINGS] = None,
) -> Block:
    """One row: TRUE if it is plausible, and the reason with its figures."""
    with unreported():
        verdict = _forecast(fit, horizon, settings).verdict
    return [[verdict.plausible, verdict.reason.into(language)]]


@worksheet_function(
    "fits", say("The forecast q by age and year, closed at old ages."), example={"fit": US_FIT, "horizon": 3}
)
@gathering
def xm_forecast_closed(
    fit: Annotated[FittedModel, FIT],
    horizon: Annotated[int, HORIZON] = 30,
    jump_off: Annotated[str, JUMP_OFF] = "fitted",
    trend: Annotated[str, TREND] = "random-walk",
    closure: Annotated[str, CLOSURE] = "kannisto",
    settings: Annotated[Inputs | None, SETTINGS] = None,
) -> pd.DataFrame:
    """Each column is the q of that year's XM_FORECAST_TABLE."""
    return _forecast(fit, horizon, settings).closed_q(closure)


@worksheet_function(
    "fits",
    say("A quantile of each forecast rate, with ages down and years across."),
    example={"fit": US_FIT, "horizon": 5, "probability": 0.975},
)
@gathering
def xm_forecast_quantile(
    fit: Annotated[FittedModel, FIT],
    horizon: Annotated[int, HORIZON],
    probability: Annotated[float, NUMBER("The probability, such as 0.975.")],
    jump_off: Annotated[str, JUMP_OFF] = "fitted",
    trend: Annotated[str, TREND] = "random-walk",
    quantity: Annotated[str, QUANTITY] = "m",
    drift_uncertainty: Annotated[bool, DRIFT_UNCERTAINTY] = False,
    settings: Annotated[Inputs | None, SETTINGS] = None,
) -> pd.DataFrame:
    """Quantiles come from the forecast's own law, and need no paths."""
    forecast = _forecast(fit, horizon, settings)
    rates = forecast.quantile(probability)
    return by_age(rates if quantity == "m" else -np.expm1(-rates), forecast.data)


@worksheet_function(
    "fits",
    say("The quantiles of one age's central rate by year, for a fan chart."),
    example={"fit": US_FIT, "age": 65, "horizon": 10},
)
@gathering
def xm_forecast_fan(
    fit: Annotated[FittedModel, FIT],
    age: Annotated[int, AGE],
    horizon: Annotated[int, HORIZON] = 30,
    jump_off: Annotated[str, JUMP_OFF] = "fitted",
    trend: Annotated[str, TREND] = "random-walk",
    drift_uncertainty: Annotated[bool, DRIFT_UNCERTAINTY] = False,
    settings: Annotated[Inputs | None, SETTINGS] = None,
) -> pd.DataFrame:
    return _forecast(fit, horizon, settings).fan(age)


@worksheet_function(
    "fits",
    say("The forecast of kappa by year, or of gamma by cohort."),
    example={"fit": US_FIT, "horizon": 10, "trend": "regression"},
)
@gathering
def xm_forecast_parameter(
    fit: Annotated[FittedModel, FIT],
    horizon: Annotated[int, HORIZON] = 30,
    parameter: Annotated[str, choice("kappa", "gamma")("Which to give.")] = "kappa",
    trend: Annotated[str, TREND] = "random-walk",
    settings: Annotated[Inputs | None, SETTINGS] = None,
) -> Any:
    values = getattr(_of_series(fit, horizon, settings, parameter), parameter)
    if values is None:
        raise NotAvailable(f"{fit.name} has no {parameter} to forecast.")
    return values


@worksheet_function(
    "fits", say("The time series behind a forecast: drifts, sds and the cohort ARIMA."), example={"fit": US_FIT}
)
@gathering
def xm_forecast_dynamics(
    fit: Annotated[FittedModel, FIT],
    trend: Annotated[str, TREND] = "random-walk",
    settings: Annotated[Inputs | None, SETTINGS] = None,
) -> pd.Series:
    """For a spread, its own."""
    dynamics = _of_series(fit, 1, settings, *_SHAPING).dynamics()
    if dynamics.empty:
        raise NotAvailable(f"{fit.name} has no time series of its own.")
    return dynamics


@worksheet_function(
    "fits",
    say("The improvement scale, 1 - q(x, t) / q(x, t - 1), by age and year."),
    example={"fit": US_FIT, "horizon": 5},
)
@gathering
def xm_forecast_improvement(
    fit: Annotated[FittedModel, FIT],
    horizon: Annotated[int, HORIZON] = 30,
    trend: Annotated[str, TREND] = "random-walk",
    settings: Annotated[Inputs | None, SETTINGS] = None,
) -> pd.DataFrame:
    forecast = _forecast(fit, horizon, settings)
    return by_age(forecast.improvement(), forecast.data)


@worksheet_function(
    "fits",
    say("The projected period life table of one year, closed at old ages."),
    example={"fit": US_FIT, "year": 2030},
)
@gathering
def xm_forecast_table(
    fit: Annotated[FittedModel, FIT],
    year: Annotated[int | None, YEAR] = None,
    jump_off: Annotated[str, JUMP_OFF] = "fitted",
    trend: Annotated[str, TREND] = "random-walk",
    closure: Annotated[str, CLOSURE] = "kannisto",
    settings: Annotated[Inputs | None, SETTINGS] = None,
) -> pd.DataFrame:
    """The result serves as the table of XM_ANNUITY and the like."""
    return _life_table(_forecast(fit, 1, settings).period_table(year, closure))


def _life_table(table: Any) -> pd.DataFrame:
    return pd.DataFrame({"qx": table.q, "ax": table.ax, "ex": table.life_expectancy(table.ages)})


@worksheet_function(
    "fits",
    say("Projected life expectancy for any ages and years, by period or by cohort."),
    example={"fit": US_FIT, "age": SampleRange("expectancy_ages", [[65], [75], [85]]), "year": 2030},
)
@gathering
def xm_forecast_life_expectancy(
    fit: Annotated[FittedModel, FIT],
    age: Annotated[Floats, NUMBERS("The age, or a column of ages.")],
    year: Annotated[Ints | None, INTEGERS("The year, or a column of years.")] = None,
    kind: Annotated[Expectancy, choice(*EXPECTANCIES)("cohort allows for later improvement.")] = "period",
    jump_off: Annotated[str, JUMP_OFF] = "fitted",
    trend: Annotated[str, TREND] = "random-walk",
    closure: Annotated[str, CLOSURE] = "kannisto",
    date: Annotated[str | None, DATE] = None,
    settings: Annotated[Inputs | None, SETTINGS] = None,
) -> Floats:
    ages, years = aligned(age=age, year=year)
    return _forecast(fit, 1, settings).life_expectancy(ages, years, kind, closure, date=date)


@worksheet_function(
    "fits",
    say("Death rates forecast by Oikawa's improvement by birth cohort."),
    example={**US_MALES, "horizon": 5, "first_year": 1997},
)
@gathering
def xm_forecast_oikawa(
    data: Annotated[Any, DATA],
    horizon: Annotated[int, HORIZON] = 30,
    first_age: Annotated[int | None, FIRST_AGE] = None,
    last_age: Annotated[int | None, LAST_AGE] = None,
    first_year: Annotated[int | None, FIRST_YEAR] = None,
    last_year: Annotated[int | None, LAST_YEAR] = None,
    components: Annotated[int, INTEGER("The singular values to keep.")] = 4,
    smooth: Annotated[int, INTEGER("The width of a moving average over cohorts.")] = 5,
    cutoff: Annotated[int | None, CUTOFF] = None,
    young_change: Annotated[str | None, YOUNG_CHANGE] = None,
    link: Annotated[str, LINK] = "log",
    quantity: Annotated[str, QUANTITY] = "m",
    settings: Annotated[Inputs | None, SETTINGS] = None,
) -> pd.DataFrame:
    options: dict[str, Any] = {
        "components": components,
        "smooth": smooth,
        "cutoff": cutoff,
        "young_change": young_change,
    }
    options["link"] = link
    fit = projection.fit(selected(data, first_age, last_age, first_year, last_year), "Oikawa", **options)
    forecast = _forecast(fit, horizon, settings)
    return forecast.rates if quantity == "m" else forecast.q


@worksheet_function(
    "fits", say("The projected life table of one cohort, closed at old ages."), example={"fit": US_FIT, "age": 85}
)
@gathering
def xm_cohort_table(
    fit: Annotated[FittedModel, FIT],
    age: Annotated[int, INTEGER("The cohort's age at the start of the year, or at the date.")],
    year: Annotated[int | None, YEAR] = None,
    jump_off: Annotated[str, JUMP_OFF] = "fitted",
    trend: Annotated[str, TREND] = "random-walk",
    closure: Annotated[str, CLOSURE] = "kannisto",
    date: Annotated[str | None, DATE] = None,
    settings: Annotated[Inputs | None, SETTINGS] = None,
) -> pd.DataFrame:
    """The result serves as the table of XM_ANNUITY and the like."""
    return _life_table(_forecast(fit, 1, settings).cohort_table(age, year, closure, date=date))


@worksheet_function(
    "fits",
    say("A cohort's chance of living each further year, on the forecast rates."),
    example={"fit": US_FIT, "age": 65, "term": 10},
)
@gathering
def xm_cohort_survival(
    fit: Annotated[FittedModel, FIT],
    age: Annotated[float, EXACT_AGE],
    term: Annotated[int | None, TERM] = None,
    year: Annotated[int | None, YEAR] = None,
    jump_off: Annotated[str, JUMP_OFF] = "fitted",
    trend: Annotated[str, TREND] = "random-walk",
    closure: Annotated[str, CLOSURE] = "kannisto",
    date: Annotated[str | None, DATE] = None,
    settings: Annotated[Inputs | None, SETTINGS] = None,
) -> pd.Series:
    """Past the last fitted age, it follows XM_COHORT_TABLE."""
    return _forecast(fit, 1, settings).survival(age, term, year, closure, date=date)


@worksheet_function(
    "fits",
    say("A cohort's simulated survival: its mean with a standard error, and quantiles for a fan chart."),
    example={"fit": US_FIT, "age": 65, "term": 10, "paths": 2000},
)
@gathering
def xm_cohort_fan(
    fit: Annotated[FittedModel, FIT],
    age: Annotated[float, EXACT_AGE],
    term: Annotated[int | None, TERM] = None,
    jump_off: Annotated[str, JUMP_OFF] = "fitted",
    trend: Annotated[str, TREND] = "random-walk",
    drift_uncertainty: Annotated[bool, DRIFT_UNCERTAINTY] = False,
    refits: Annotated[int, REFITS] = 0,
    data: Annotated[Any, FITTED_DATA] = None,
    reference_data: Annotated[Any, REFERENCE_DATA] = None,
    paths: Annotated[int, INTEGER("The number of paths.")] = 10_000,
    seed: Annotated[int, SEED] = 1,
    closure: Annotated[
        str, choice("kannisto", "gompertz", "cut")("The law that continues paths at old ages.")
    ] = "kannisto",
    date: Annotated[str | None, DATE] = None,
    settings: Annotated[Inputs | None, SETTINGS] = None,
) -> pd.DataFrame:
    """With refits and the data, the paths carry parameter risk from a bootstrap."""
    if bool(refits) != (data is not None) or (reference_data is not None and not refits):
        raise InputError("A bootstrap needs both refits and the data that were fitted. Give both, or neither.")
    source = bootstrapped(fit, data, reference_data, refits, seed) if refits else fit
    options = asked_of(fit, settings)
    with unreported():
        scenarios = source.simulate(1, checks.whole("paths", paths, 2), seed, date=date, closure=closure, **options)
        survival = scenarios.survival(age, term)
    report(verdict_of(source, years_lived([(age, term)], scenarios.elapsed), **options))
    start = scenarios.old_ages().start
    warn_of_years_lived(share_of_years(age, survival.mean(axis=0), start), age, start, scenarios.closure.name)
    table = quantile_table(survival, pd.RangeIndex(1, survival.shape[1] + 1, name="term"))
    return table.assign(mean=survival.mean(axis=0), standard_error=survival.std(axis=0, ddof=1) / np.sqrt(paths))
