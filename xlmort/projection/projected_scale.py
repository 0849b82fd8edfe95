"""A forecast as an improvement scale, for use on another table."""

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.core.errors import InputError, MethodWarning, collect_warnings, warn
from xlmort.data import ImprovementScale, MortalityLaw
from xlmort.projection.forecasts import Forecast

# A scale ends too soon if the mean improvement of the years that follow is this far from that of its last year.
_YEARS_AFTER, _GAP = 30, 0.001


def scale_of(
    forecast: Forecast, closure: str | MortalityLaw | None = "kannisto", *, base_year: int | None = None
) -> ImprovementScale:
    """The scale that takes the period table of `base_year` to those of the later years, up to the forecast's last.

    By default that is the data's last year. From an earlier one, the scale starts with the model's own past.
    Past the fitted ages it follows the `closure`. With None it has the fitted ages alone, as `Forecast.improvement`
    does, and the oldest then serves for all above it.

    >>> import xlmort as xm
    >>> fit = xm.fit(xm.read_mortality("soa:1501", ages=(60, 99), years=(1988, 2007)), method="svd")
    >>> xm.scale_of(fit.forecast(20, long_term_rate=0.015)).rates.loc[70, 2027].round(6).item()
    0.015
    """
    if not isinstance(forecast, Forecast):
        raise InputError(f"A scale is made of a forecast, such as fit.forecast(30); not a {type(forecast).__name__}.")
    first, last = int(forecast.years[0]) - 1, int(forecast.years[-1])
    if base_year is not None:
        first = checks.whole("base_year", base_year, first + 1 - forecast.past_rates.shape[1], last - 1)
    years = range(first, last + 1)
    if closure is None:
        q = pd.DataFrame(-np.expm1(-forecast._rates_between(first, last)), forecast.data.age_labels, years)
    else:
        with forecast._tables(first, last, last, closure, {}) as tables:
            columns = {year: tables.handed_out(tables.period(year)).q for year in years}
        # The last age, at which all die, has no improvement to hand on to a table that goes further.
        q = pd.DataFrame(columns).fillna(1.0).iloc[:-1]
    _warn_if_cut_short(forecast)
    return ImprovementScale((1 - q / q.shift(axis=1)).iloc[:, 1:], f"the {forecast.description} projection")


def _warn_if_cut_short(forecast: Forecast) -> None:
    last = int(forecast.years[-1])
    with collect_warnings(), np.errstate(all="ignore"):
        longer = forecast.longer(min(len(forecast.years) + _YEARS_AFTER, checks.MAX_HORIZON))
        means = longer.improvement().loc[:, last:].mean()
    if abs((later := means.iloc[1:].mean()) - means[last]) > _GAP:
        warn(
            f"The scale ends in {last}, and that year's improvement, {means[last]:.2%} on average, serves all later "
            f"ones. The projection itself goes on at {later:.2%}. Raise the horizon to the last year that you value.",
            MethodWarning,
        )
