"""Time series, forecasts, scenarios and shock factors."""

from xlmort.projection.arima import Arima
from xlmort.projection.basis import MortalityBasis
from xlmort.projection.bootstrap import Bootstrap
from xlmort.projection.choices import excess_choices
from xlmort.projection.diagnostics import Robustness, age_robustness, fitted_survival
from xlmort.projection.ensemble import Ensemble
from xlmort.projection.factors import Factor, HeatStress, Jump, Shift, Trend
from xlmort.projection.fits import family_of, fit, fit_li_lee, fit_relative, load_fit
from xlmort.projection.fitted import Family, FittedModel
from xlmort.projection.forecasts import Forecast
from xlmort.projection.jumps import JumpEstimate, estimate_jump
from xlmort.projection.linked import LinkedFits
from xlmort.projection.oikawa_comparison import LeeCarterComparison, compare_with_lee_carter
from xlmort.projection.oikawa_fit import OikawaFit
from xlmort.projection.past_improvement import ObservedImprovement, observed_improvement
from xlmort.projection.paths import PathBatch
from xlmort.projection.plausibility import Verdict
from xlmort.projection.point_fit import Fit, FitGroup
from xlmort.projection.posterior import Posterior, fit_bayesian
from xlmort.projection.projected_scale import scale_of
from xlmort.projection.scenarios import Scenarios
from xlmort.projection.selection.backtests import Backtest, backtest
from xlmort.projection.selection.comparison import Comparison, compare
from xlmort.projection.trends import PeriodSeries
from xlmort.projection.unusual import UnusualYearsWarning, unusual_years

__all__ = [
    "Arima",
    "Backtest",
    "Bootstrap",
    "Comparison",
    "Ensemble",
    "Factor",
    "Family",
    "Fit",
    "FitGroup",
    "FittedModel",
    "Forecast",
    "HeatStress",
    "Jump",
    "JumpEstimate",
    "LeeCarterComparison",
    "LinkedFits",
    "MortalityBasis",
    "ObservedImprovement",
    "OikawaFit",
    "PathBatch",
    "PeriodSeries",
    "Posterior",
    "Robustness",
    "Scenarios",
    "Shift",
    "Trend",
    "UnusualYearsWarning",
    "Verdict",
    "age_robustness",
    "backtest",
    "compare",
    "compare_with_lee_carter",
    "estimate_jump",
    "excess_choices",
    "family_of",
    "fit",
    "fit_bayesian",
    "fit_li_lee",
    "fit_relative",
    "fitted_survival",
    "load_fit",
    "observed_improvement",
    "scale_of",
    "unusual_years",
]
