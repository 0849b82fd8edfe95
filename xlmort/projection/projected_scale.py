"""A forecast as an improvement scale, for use on another table."""

import numpy as np
import pandas as pd

from xlmort.core.errors import InputError
from xlmort.data import ImprovementScale, MortalityLaw
from xlmort.projection.forecasts import Forecast


def scale_of(forecast: Forecast, closure: str | MortalityLaw | None = "kannisto") -> ImprovementScale:
    """The scale that takes the period table of the data's last year to those of the forecast's years.

    Past the fitted ages it follows the `closure`. With None it has the fitted ages alone, as `Forecast.improvement`
    does, and the oldest then serves for all above it.

    >>> import xlmort as xm
    >>> fit = xm.fit(xm.read_mortality("soa:1501", ages=(60, 99), years=(1988, 2007)), method="svd")
    >>> xm.scale_of(fit.forecast(20, long_term_rate=0.015)).rates.loc[70, 2027].round(6).item()
    0.015
    """
    if not isinstance(forecast, Forecast):
        raise InputError(f"A scale is made of a forecast, such as fit.forecast(30); not a {type(forecast).__name__}.")
    if closure is None:
        rates = forecast.improvement().set_axis(forecast.data.age_labels)
    else:
        later = forecast.closed_q(closure)
        first = forecast.period_table(int(forecast.years[0]) - 1, closure).q.reindex(later.index, fill_value=1.0)
        q = np.column_stack([first, later])
        # The last age, at which all die, has no improvement to hand on to a table that goes further.
        rates = pd.DataFrame(1 - q[:, 1:] / q[:, :-1], later.index, later.columns).iloc[:-1]
    return ImprovementScale(rates, f"the {forecast.description} projection")
