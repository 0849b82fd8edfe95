"""The choices that turn a fit into a projection."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from xlmort.core import checks
from xlmort.core.errors import InputError
from xlmort.projection.arima import Order, checked_order
from xlmort.projection.trends import TRENDS

JUMP_OFFS = ("fitted", "observed")


@dataclass(frozen=True)
class Assumptions:
    """The keyword arguments of every forecast, simulation and backtest.

    jump_off: start from the "fitted" or the "observed" rates of the last fitted year.
    trend: "random-walk", "regression" (Igawa's estimator) or "exp-log" (a slowing kappa, as in Oikawa).
    drift_uncertainty: add the sampling error of each estimated drift.
    cohort_order: the (p, d, q) of the cohort effect's ARIMA, or None to choose by BIC. A spread's is always AR(1).
    correlated: give the period shocks of a reference and its spreads their past correlation, in place of none.
    """

    jump_off: str = "fitted"
    trend: str = "random-walk"
    drift_uncertainty: bool = False
    cohort_order: Order | None = None
    correlated: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "jump_off", checks.choice("jump_off", self.jump_off, JUMP_OFFS))
        object.__setattr__(self, "trend", checks.choice("trend", self.trend, TRENDS))
        if self.cohort_order is not None:
            object.__setattr__(self, "cohort_order", checked_order(self.cohort_order))
        for name in ("drift_uncertainty", "correlated"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}.")

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Assumptions":
        assumptions, others = cls.split(options)
        if others:
            names = ", ".join(field.name for field in fields(cls))
            raise InputError(f"A projection has no option {next(iter(others))!r}. Its options are {names}.")
        return assumptions

    @classmethod
    def split(cls, options: dict[str, Any]) -> tuple["Assumptions", dict[str, Any]]:
        """The assumptions among the options, and the other options."""
        names = {field.name for field in fields(cls)}
        own = {name: value for name, value in options.items() if name in names}
        return cls(**own), {name: value for name, value in options.items() if name not in names}


def checked_horizon(horizon: Any) -> int:
    return checks.whole("horizon", horizon, 1, checks.MAX_HORIZON)


def checked_level(level: Any, name: str = "level") -> float:
    if not 0 < checks.probability(name, level) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, such as 0.95; not {level:g}.")
    return float(level)
