"""The choices that turn a fit into a projection."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict, get_args

from xlmort.core import checks
from xlmort.core.errors import InputError
from xlmort.data.long_term_rate import LongTermRate, checked_convergence, checked_long_term_rate
from xlmort.projection.arima import Order, checked_order
from xlmort.projection.trends import TRENDS, TrendKind

JumpOff = Literal["fitted", "observed"]
YoungCohorts = Literal["forecast", "zero"]

JUMP_OFFS, YOUNG_COHORTS = get_args(JumpOff), get_args(YoungCohorts)
# These move the centre of any model's projection, and leave the spread about it alone.
OF_EVERY_MODEL = ("long_term_rate", "convergence", "excess_half_life")


class UsualOrder(tuple[int, int, int]):
    """A model's own cohort order. Unlike one that was asked for, it gives way to young_cohorts="zero"."""


class ProjectionOptions(TypedDict, total=False):
    """The `Assumptions` after `jump_off`, as keywords of a function."""

    trend: TrendKind
    drift_uncertainty: bool
    cohort_order: Sequence[int] | str | None
    correlated: bool
    lookback: int | None
    period_order: Sequence[int] | str | None
    young_cohorts: YoungCohorts
    jump_off_years: int
    noise: bool
    long_term_rate: float | Mapping[int, float] | str | None
    convergence: Sequence[int] | str | None
    excess_half_life: float | None


@dataclass(frozen=True)
class Assumptions:
    """The options of every forecast, simulation and backtest, which `FittedModel.forecast` describes."""

    jump_off: str = "fitted"
    trend: str = "random-walk"
    drift_uncertainty: bool = False
    cohort_order: Order | None = None
    correlated: bool = False
    lookback: int | None = None
    period_order: Order | str | None = None
    young_cohorts: str = "forecast"
    jump_off_years: int = 1
    noise: bool = False
    long_term_rate: LongTermRate | None = None
    convergence: tuple[int, int] | None = None
    excess_half_life: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "jump_off", checks.choice("jump_off", self.jump_off, JUMP_OFFS))
        object.__setattr__(self, "trend", checks.choice("trend", self.trend, TRENDS))
        usual = isinstance(self.cohort_order, UsualOrder)
        if self.cohort_order is not None:
            object.__setattr__(self, "cohort_order", checked_order(self.cohort_order))
        if self.lookback is not None:
            object.__setattr__(self, "lookback", checks.whole("lookback", self.lookback, 3))
        object.__setattr__(self, "period_order", _checked_period_order(self.period_order))
        object.__setattr__(self, "young_cohorts", checks.choice("young_cohorts", self.young_cohorts, YOUNG_COHORTS))
        object.__setattr__(self, "jump_off_years", checks.whole("jump_off_years", self.jump_off_years, 1))
        if self.period_order is not None and self.trend != TRENDS[0]:
            raise InputError(f'period_order and the trend "{self.trend}" each say how kappa goes on. Leave one out.')
        if usual and self.young_cohorts == "zero":
            object.__setattr__(self, "cohort_order", None)
        if self.cohort_order is not None and self.young_cohorts == "zero":
            raise InputError('young_cohorts "zero" leaves no cohort for cohort_order to forecast. Leave one out.')
        object.__setattr__(self, "long_term_rate", checked_long_term_rate(self.long_term_rate))
        object.__setattr__(self, "convergence", checked_convergence(self.convergence))
        if self.excess_half_life is not None:
            object.__setattr__(self, "excess_half_life", checks.number("excess_half_life", self.excess_half_life, 0))
        for name in ("drift_uncertainty", "correlated", "noise"):
            checks.flag(name, getattr(self, name))


ASSUMPTIONS = tuple(field.name for field in fields(Assumptions))


def _checked_period_order(order: Any) -> Order | str | None:
    if isinstance(order, str) and order.strip().casefold() == "auto":
        return "auto"
    return None if order is None else checked_order(order, "period_order", '"auto"')


def checked_horizon(horizon: Any) -> int:
    return checks.whole("horizon", horizon, 1, checks.MAX_HORIZON)


def checked_level(level: Any, name: str = "level") -> float:
    if not 0 < checks.probability(name, level) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, such as 0.95; not {level:g}.")
    return float(level)
