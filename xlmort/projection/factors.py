"""Trends and jumps that stack on any scenarios, after Igawa.

A factor turns standard normal shocks into an effect for each year and path. The effect times the factor's age profile
is added to what `on` names: ln m, q or ln q. `theta` is a market price of risk in the sense of Wang: it moves the
factor's normal variable by theta standard deviations, so a positive theta raises mortality.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, Literal, TypeAlias, TypeVar, get_args

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.core.checks import Floats, Ints
from xlmort.core.correlation import correlations_from_pairs, matrix_root
from xlmort.core.errors import InputError, UnusedInputWarning, collect_warnings, warn

Target = Literal["log_m", "q", "log_q"]
Persistence = Literal["passing", "lasting", "decaying"]
Degrees = Literal["excess", "change"]
TARGETS: tuple[Target, ...] = get_args(Target)
Profile: TypeAlias = tuple[float, float] | Mapping[int, float] | pd.Series | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Factor(ABC):
    """The base of the trends and jumps that `Scenarios.with_factors` adds to mortality.

    `ages` is the age profile: None for 1 at all ages, (first, last) for 1 within them and 0 outside, or weights by
    age, which are joined by straight lines and held level beyond the ends.

    >>> import xlmort as xm
    >>> import numpy as np
    >>> xm.Trend(ages={60: 0.5, 80: 1.0}).profile(np.array([50, 70, 90])).tolist()
    [0.5, 0.75, 1.0]
    """

    name: str
    on: Target = "log_m"
    ages: Profile = None
    theta: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A factor's name must be some text, not {self.name!r}.")
        self._check("on", checks.choice, TARGETS)
        self._check("theta", checks.number)
        self.profile(np.array([0]))

    def _check(self, field: str, check: Callable[..., Any], *bounds: Any) -> None:
        object.__setattr__(self, field, check(f"Factor {self.name!r}: {field}", getattr(self, field), *bounds))

    def _report_unused(self, field: str, unused: object, reason: str) -> None:
        if unused:
            warn(f"Factor {self.name!r}: {field} has no effect, since {reason}.", UnusedInputWarning)

    @property
    def random(self) -> bool:
        """Whether its yearly shocks move it."""
        return True

    def profile(self, ages: Ints) -> Floats:
        """The factor's weight at each of these ages."""
        place = f"Factor {self.name!r}: ages"
        if self.ages is None:
            return np.ones(len(ages))
        if isinstance(self.ages, tuple | list) and len(self.ages) == 2:
            first = checks.number(f"{place} (first)", self.ages[0], 0)
            last = checks.number(f"{place} (last)", self.ages[1], first)
            return ((ages >= first) & (ages <= last)).astype(float)
        if not isinstance(self.ages, Mapping | pd.Series) or len(self.ages) == 0:
            raise InputError(f"{place} must be (first, last), or weights by age such as {{60: 0.5, 80: 1.0}}.")
        points = sorted(
            (checks.number(place, age, 0), checks.number(f"{place}, the weight at {age}", weight))
            for age, weight in self.ages.items()
        )
        return np.interp(ages, *np.transpose(points))

    @abstractmethod
    def driver(self, shocks: Floats, sizes: Callable[[], Floats]) -> Floats:
        """The factor's own variable, years x paths. `sizes()` gives a second set of shocks, independent of those."""

    def effect(self, driver: Floats) -> Floats:
        """What the driver adds to mortality at a weight of 1, years x paths."""
        return driver

    def mean_effect(self, known: Floats, years: int) -> Floats:
        """The mean effect in each of `years`, given the driver's first years: years x paths."""
        raise InputError(
            f"Factor {self.name!r} cannot be valued again after a year. Give its class the method mean_effect."
        )


Kind = TypeVar("Kind", bound=Factor)


def changed(factor: Kind, **terms: Any) -> Kind:
    """With other terms, and without repeating the warnings that it gave when it was made."""
    with collect_warnings():
        return replace(factor, **terms)


def with_effects(rates: Floats, first_age: int, factors: Sequence[Factor], effects: Sequence[Floats]) -> Floats:
    """A table of central rates, ages x years, under each factor's effect by year, as the kernel applies them."""
    if not factors:
        return rates
    ages, added = first_age + np.arange(len(rates)), dict.fromkeys(TARGETS, np.zeros(rates.shape))
    for factor, effect in zip(factors, effects, strict=True):
        added[factor.on] = added[factor.on] + np.outer(factor.profile(ages), effect[: rates.shape[1]])
    q = -np.expm1(-rates * np.exp(added["log_m"])) * np.exp(added["log_q"]) + added["q"]
    return np.where(np.isinf(rates), rates, -np.log1p(-np.clip(q, 0, 1 - 1e-15)))


def _followed_by(known: Floats, later: Floats) -> Floats:
    """The known years of each path, and then the rest of a column that serves all paths."""
    whole = np.repeat(later, known.shape[1], axis=1)
    whole[: len(known)] = known[: len(whole)]
    return whole


def _years(shocks: Floats) -> Floats:
    return np.arange(1.0, len(shocks) + 1)[:, None]


@dataclass(frozen=True, kw_only=True, eq=False)
class Trend(Factor):
    """A random walk from 0 with a yearly `drift` and `volatility`.

    >>> import xlmort as xm
    >>> from xlmort.valuations.samples import simulated_counts
    >>> scenarios = xm.fit(simulated_counts()).simulate(10, paths=1000)
    >>> scenarios.with_factors(xm.Trend(drift=-0.25)).factor("trend")[0, :3].tolist()
    [-0.25, -0.5, -0.75]
    """

    name: str = "trend"
    drift: float = 0.0
    volatility: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("drift", checks.number)
        self._check("volatility", checks.number, 0)
        self._report_unused("theta", self.theta and not self.volatility, "the volatility is 0")

    @property
    def random(self) -> bool:
        """Whether it has a volatility."""
        return bool(self.volatility)

    def mean_effect(self, known: Floats, years: int) -> Floats:
        """The walk goes on by its mean step."""
        step = np.full((years, 1), self.drift + self.volatility * self.theta)
        return np.cumsum(_followed_by(np.diff(known, axis=0, prepend=0), step), axis=0)

    def driver(self, shocks: Floats, sizes: Callable[[], Floats]) -> Floats:
        """The walk's level."""
        return np.cumsum(self.drift + self.volatility * (shocks + self.theta), axis=0)


@dataclass(frozen=True, kw_only=True, eq=False)
class HeatStress(Factor):
    """Summer heat. The driver is the temperature in year t: base + warming * t + volatility * shock.

    Each degree adds `sensitivity` a day for `days` days. The degrees counted are those above `base`, or with
    `degrees="change"` the change from the year before, which is Igawa's (7.9). The defaults are his.

    >>> import xlmort as xm
    >>> from xlmort.valuations.samples import simulated_counts
    >>> scenarios = xm.fit(simulated_counts()).simulate(10, paths=1000)
    >>> temperatures = scenarios.with_factors(xm.HeatStress(warming=0.2)).factor("heat")
    >>> round(temperatures[:, -1].mean())
    32
    """

    name: str = "heat"
    on: Target = "q"
    ages: Profile = (65, 200)
    base: float = 30.0
    warming: float = 0.0325
    volatility: float = 2.26
    sensitivity: float = 2e-6
    days: float = 92
    degrees: Degrees = "excess"

    def __post_init__(self) -> None:
        super().__post_init__()
        for field in ("base", "warming", "sensitivity"):
            self._check(field, checks.number)
        self._check("volatility", checks.number, 0)
        self._check("days", checks.number, 0, 366)
        self._check("degrees", checks.choice, get_args(Degrees))
        self._report_unused("theta", self.theta and not self.volatility, "the volatility is 0")

    @property
    def random(self) -> bool:
        """Whether it has a volatility."""
        return bool(self.volatility)

    def mean_effect(self, known: Floats, years: int) -> Floats:
        """Later summers are independent of those known."""
        still = np.zeros((years, 1))
        temperatures = self.driver(still, lambda: still)
        if self.degrees == "excess" and self.volatility:
            scores, normal = (temperatures[:, 0] - self.base) / self.volatility, NormalDist()
            excess = [[normal.pdf(score) + score * normal.cdf(score)] for score in scores]
            temperatures = self.base + self.volatility * np.array(excess)
        return self.effect(_followed_by(known, temperatures))

    def driver(self, shocks: Floats, sizes: Callable[[], Floats]) -> Floats:
        """The summer's temperature."""
        return self.base + self.warming * _years(shocks) + self.volatility * (shocks + self.theta)

    def effect(self, driver: Floats) -> Floats:
        """The degrees counted, times the sensitivity and the days."""
        above = driver - self.base
        degrees = np.maximum(above, 0) if self.degrees == "excess" else np.diff(above, axis=0, prepend=0)
        return degrees * self.sensitivity * self.days


@dataclass(frozen=True, kw_only=True, eq=False)
class Jump(Factor):
    """An event that comes in any year with `probability`, at most once. The defaults are Igawa's pandemic.

    Its size is normal with mean `size` and sd `size_sd`; a cure has a negative size. By `persistence` it is "passing"
    (gone after `duration` years), "lasting", or "decaying" (halved every `half_life` years). The driver is the size of
    each year's new event, or 0. A high shock brings the event, which is what the `correlation` of
    `with_factors` refers to. `size_correlation`, such as {"earthquake": 0.8}, ties its size to that of other jumps'
    events in the same year.

    >>> import xlmort as xm
    >>> from xlmort.valuations.samples import simulated_counts
    >>> scenarios = xm.fit(simulated_counts()).simulate(10, paths=1000)
    >>> events = scenarios.with_factors(xm.Jump(probability=0.1)).factor("pandemic")
    >>> print(f"{(events > 0).mean():.1f}")
    0.1
    """

    name: str = "pandemic"
    on: Target = "q"
    probability: float = 0.02
    size: float = 0.005
    size_sd: float = 0.0
    persistence: Persistence = "passing"
    duration: int = 1
    half_life: float = 1.0
    size_correlation: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("probability", checks.probability)
        self._check("size", checks.number, *((-1, 1) if self.on == "q" else ()))
        self._check("size_sd", checks.number, 0)
        self._check("persistence", checks.choice, get_args(Persistence))
        self._check("duration", checks.whole, 1)
        checks.number(f"Factor {self.name!r}: half_life", self.half_life, above=0)
        if self.size_correlation is not None:
            self._check("size_correlation", _by_name)
        remedy = "size_sd is 0. To price its frequency, use WangDrift's probabilities (a sheet's priced probability)"
        self._report_unused("theta", self.theta and not self.size_sd, f"it moves only the size, and {remedy}")
        for field, used_by in (("half_life", "decaying"), ("duration", "passing")):
            unused = getattr(self, field) != 1 and self.persistence != used_by
            self._report_unused(field, unused, f'the persistence is "{self.persistence}", not "{used_by}"')

    @property
    def random(self) -> bool:
        """Whether the event is in doubt."""
        return 0 < self.probability < 1

    def mean_effect(self, known: Floats, years: int) -> Floats:
        """What is left of the known events, and each later year's mean event."""
        mean = self.probability * (self.size + self.size_sd * self.theta)
        return self.effect(_followed_by(known, np.full((years, 1), mean)))

    def driver(self, shocks: Floats, sizes: Callable[[], Floats]) -> Floats:
        """The size of each year's new event, or 0."""
        if 0 < self.probability < 1:
            events = shocks > -NormalDist().inv_cdf(self.probability)
        else:
            events = np.full(shocks.shape, self.probability == 1)
        return np.where(events, self.size + self.size_sd * (sizes() + self.theta) if self.size_sd else self.size, 0.0)

    def effect(self, driver: Floats) -> Floats:
        """What is left of all the events so far."""
        since = _years(driver) - _years(driver).T
        if self.persistence == "passing":
            left = (since < self.duration).astype(float)
        elif self.persistence == "lasting":
            left = np.ones_like(since)
        else:
            left = 0.5 ** (np.abs(since) / self.half_life)
        return np.tril(left) @ driver


def _by_name(place: str, given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f'{place} must give other jumps by name, such as {{"earthquake": 0.8}}, not {given!r}.')
    return {name: checks.number(f"{place} with {name!r}", value, -1, 1) for name, value in given.items()}


def size_correlations(factors: Sequence[Factor]) -> tuple[list[Jump], Floats]:
    """The jumps whose sizes are tied to another's, and the correlation matrix of those sizes."""
    jumps = [factor for factor in factors if isinstance(factor, Jump)]
    pairs = [
        (jump.name, other, value, f"Factor {jump.name!r}: size_correlation, which is between jumps")
        for jump in jumps
        for other, value in (jump.size_correlation or {}).items()
    ]
    matrix = correlations_from_pairs(pairs, [jump.name for jump in jumps])
    tied = np.flatnonzero(np.count_nonzero(matrix, axis=1) > 1)
    return [jumps[index] for index in tied], matrix[np.ix_(tied, tied)]


def size_mixing(factors: Sequence[Factor]) -> dict[str, dict[str, float]]:
    """For each tied jump, the weights of the jumps' independent size shocks in its own."""
    jumps, matrix = size_correlations(factors)
    names = [jump.name for jump in jumps]
    rows = matrix_root(matrix, "symmetric").tolist() if jumps else []
    return {name: dict(zip(names, row, strict=True)) for name, row in zip(names, rows, strict=True)}


@dataclass(frozen=True, kw_only=True, eq=False)
class Shift(Factor):
    """The same `size` in every year and path, times the age profile: a stress, or an adjustment by age.

    >>> import xlmort as xm
    >>> from xlmort.valuations.samples import simulated_counts
    >>> scenarios = xm.fit(simulated_counts()).simulate(10, paths=1000)
    >>> stressed = scenarios.with_factors(xm.Shift(size=-0.2))
    >>> print(f"{stressed.rates(65, 2010)[0] / scenarios.rates(65, 2010)[0]:.4f}")
    0.8187
    """

    name: str = "shift"
    size: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("size", checks.number)
        self._report_unused("theta", self.theta, "a shift is certain")

    @property
    def random(self) -> bool:
        """Never."""
        return False

    def mean_effect(self, known: Floats, years: int) -> Floats:
        """The size."""
        return np.full((years, known.shape[1]), self.size)

    def driver(self, shocks: Floats, sizes: Callable[[], Floats]) -> Floats:
        """The size."""
        return np.full(shocks.shape, self.size)
