"""A run of consecutive paths: where a recipe, its factors and its random streams meet the kernel."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xlmort._ext.paths import BLOCK_SIZE, Walk
from xlmort._ext.random import fill_normals
from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import InputError
from xlmort.core.parallel import checkpoint
from xlmort.core.streams import (
    batch_generator,
    cohort_shock,
    drift_shock,
    factor_shock,
    jump_size,
    moves_state,
    observation_noise,
    parameter_draw,
    period_shock,
)
from xlmort.projection.recipe import Population
from xlmort.projection.scenario_definition import Lean, ScenarioDefinition

BATCH_SIZE = 32 * BLOCK_SIZE
# The closing laws are fitted this many years at a time, which bounds the rates that are held.
_YEARS_AT_ONCE = 8
_WHOLE_YEARS = np.ones(1)


@dataclass(frozen=True, eq=False)
class PathBatch:
    """Paths `start` to `start + size`. Answers have a row for each path. `streams` gathers the streams used so far.

    >>> import xlmort as xm
    >>> from xlmort.valuations.samples import simulated_counts
    >>> scenarios = xm.fit(simulated_counts(ages=(60, 89))).simulate(horizon=10, paths=600)
    >>> list(scenarios.map(lambda batch: batch.survival(65, 10).shape, chunk_size=512))
    [(512, 10), (88, 10)]
    """

    scenarios: ScenarioDefinition
    start: int
    size: int
    streams: set[int] = field(default_factory=set, init=False)
    _laws: dict[tuple[str, int], Floats] = field(default_factory=dict, init=False, repr=False)
    _longer: list["PathBatch"] = field(default_factory=list, init=False, repr=False)

    def __post_init__(self) -> None:
        if self.start % BLOCK_SIZE:
            raise InputError(f"A batch cannot start at path {self.start}. Make chunk_size a multiple of {BLOCK_SIZE}.")

    def survival(self, age: float, term: int | None = None, population: str | None = None) -> Floats:
        """The chance of living 1, 2, ..., `term` more years, as `Scenarios.survival` gives it."""
        cells = self.scenarios.diagonal(age, term, population)
        out = np.empty((len(cells.ages) // len(cells.weights), self.size))
        self._walk(cells.ages, cells.steps, population, cells.weights).survival(out)
        return out.T

    def rates(self, ages: ArrayLike, years: ArrayLike, population: str | None = None) -> Floats:
        """Central rates m, as `Scenarios.rates` gives them."""
        ages, years = self.scenarios.checked_cells(ages, years, population)
        order = np.argsort(years, axis=None, kind="stable")
        out = np.empty((ages.size, self.size))
        self._walk(ages.ravel()[order], years.ravel()[order] - self.scenarios.first_year, population).rates(out)
        return out[np.argsort(order)].T.reshape(self.size, *ages.shape)

    def value(self, age: float, amounts: ArrayLike, population: str | None = None) -> Floats:
        """survival @ amounts.T, without holding the survival. `amounts` is payoffs x term."""
        table = np.ascontiguousarray(np.atleast_2d(amounts), dtype=float)
        cells = self.scenarios.diagonal(age, table.shape[1], population)
        values = np.zeros((len(table), self.size))
        self._walk(cells.ages, cells.steps, population, cells.weights).value(table, values)
        return values.T

    def factor(self, name: str) -> Floats:
        """A factor's own variable, as `Scenarios.factor` gives it."""
        first = int(self.scenarios.elapsed)
        end = first + self.scenarios.horizon
        return self._reaching(end)._drivers[self.scenarios.factor_index(name)][first:end].T

    def generator(self, purpose: str) -> np.random.Generator:
        """Random numbers of the batch's own, such as for sampling lives. One purpose always gives the same ones."""
        return batch_generator(self.scenarios.seed, purpose, self.start)

    @cached_property
    def draws(self) -> Ints:
        """The parameter draw of each path."""
        lean, count = self._lean, self.scenarios.recipe.draws
        if count == 1:
            return np.zeros(self.size, dtype=np.int64)
        if lean is None or lean.probabilities is None:
            return np.arange(self.start, self.start + self.size, dtype=np.int64) % count
        from scipy.special import ndtr

        chosen = np.searchsorted(np.cumsum(lean.probabilities), ndtr(self._normals(parameter_draw())))
        return np.minimum(chosen, count - 1).astype(np.int64)

    @cached_property
    def log_weights(self) -> Floats:
        """The log of each path's real-world density over the density it was drawn with. Zero without a lean."""
        lean, total = self._lean, np.zeros(self.size)
        if lean is None:
            return total
        for of_state, scales in ((True, self._scales), (False, 1.0)):
            shifts = {stream: shift for stream, shift in lean.shifts.items() if moves_state(stream) == of_state}
            along = sum(shift * self._normals(stream) for stream, shift in shifts.items() if lean.spread)
            total -= scales * (along + scales * sum(shift**2 for shift in shifts.values()) / 2)
        if lean.probabilities is not None:
            total -= np.log(lean.probabilities[self.draws] * len(lean.probabilities))
        return total

    def shocks(self, streams: list[int]) -> Floats:
        """The shocks of these streams, streams x paths."""
        self.streams.update(streams)
        out = np.empty((len(streams), self.size))
        lean = self._lean
        for row, stream in zip(out, streams, strict=True):
            row[:] = self._normals(stream)
            if lean is not None:
                row *= lean.spread
                row += lean.shifts.get(stream, 0.0) * (self._scales if moves_state(stream) else 1.0)
        return out

    @property
    def _lean(self) -> Lean | None:
        return self.scenarios.lean

    def _reaching(self, horizon: int) -> "PathBatch":
        """The same paths with at least this horizon."""
        if horizon <= self.scenarios.horizon:
            return self
        if not self._longer or self._longer[0].scenarios.horizon < horizon:
            longer = PathBatch(self.scenarios.lengthened(horizon), self.start, self.size)
            for shared in ("streams", "_laws"):
                object.__setattr__(longer, shared, getattr(self, shared))
            self._longer[:] = [longer]
        return self._longer[0]

    def _normals(self, stream: int) -> Floats:
        out = np.empty(self.size)
        fill_normals(out, self.scenarios.seed, stream, self.start // BLOCK_SIZE, BLOCK_SIZE)
        return out

    @cached_property
    def _scales(self) -> Floats:
        lean = self._lean
        return np.ones(self.size) if lean is None else lean.scales[self.draws]

    def _yearly_shocks(self, stream: Callable[[str, int], int], name: str) -> Floats:
        return self.shocks([stream(name, step) for step in range(self.scenarios.horizon)])

    def _size_shocks(self, name: str) -> Floats:
        if (weights := self.scenarios._size_mixing.get(name)) is None:
            return self._yearly_shocks(jump_size, name)
        return np.sum([weight * self._yearly_shocks(jump_size, other) for other, weight in weights.items()], axis=0)

    @cached_property
    def _drivers(self) -> list[Floats]:
        factors, mixing = self.scenarios.factors, self.scenarios.factor_mixing
        shocks = np.array([self._yearly_shocks(factor_shock, factor.name) for factor in factors])
        if mixing is not None and not np.array_equal(mixing, np.eye(len(factors))):
            shocks = np.tensordot(mixing, shocks, 1)
        return [
            factor.driver(own, partial(self._size_shocks, factor.name))
            for factor, own in zip(factors, shocks, strict=True)
        ]

    @cached_property
    def _effects(self) -> list[Floats]:
        return [factor.effect(self._drivers[index]) for index, factor in enumerate(self.scenarios.factors)]

    def _by_path(self, table: Floats) -> Floats:
        """A draws x values table as values x paths, or values x 1 where all draws share it."""
        return table.T if len(table) == 1 else table.T[:, self.draws]

    def _gamma(self, index: int, cohorts: Ints) -> Floats:
        effect = self.scenarios.recipe.cohort_effects[index]
        positions = cohorts - effect.first_cohort
        if positions.min() < 0:
            raise ValueError("a cohort effect starts after a cohort that the recipe's ages need")
        gamma = self._by_path(effect.mean[:, positions])
        ahead = positions - (effect.mean.shape[1] - effect.response.shape[1])
        if ahead.max() < 0:
            return gamma
        gamma = gamma + np.zeros(self.size)
        shocks = self.shocks([cohort_shock(index, step) for step in range(ahead.max() + 1)])
        response = self._by_path(effect.response[:, : len(shocks)])
        for row in np.flatnonzero(ahead >= 0):
            gamma[row] += (response[ahead[row] :: -1] * shocks[: ahead[row] + 1]).sum(axis=0)
        return gamma

    def _additions(
        self, population: Population, ages: Ints, steps: Ints, fitted: Any, factors: bool
    ) -> dict[str, Floats]:
        """What cohort effects and shifts (in the `fitted` cells) and factors add to each cell, by what they add to."""
        terms: list[tuple[str, Any, Floats]] = []
        for index, loading in population.cohort_loadings if fitted.any() else ():
            cohorts, of_cell = np.unique((self.scenarios.first_year + steps - ages)[fitted], return_inverse=True)
            term = self._by_path(loading[:, ages[fitted] - population.ages[0]]) * self._gamma(index, cohorts)[of_cell]
            terms.append(("predictor", slice(None) if fitted.all() else fitted, term))
        if population.shift is not None and fitted.any():
            terms.append(
                ("predictor", fitted, population.shift[ages[fitted] - population.ages[0], steps[fitted], None])
            )
        for factor, effect in zip(self.scenarios.factors, self._effects, strict=True) if factors else ():
            target: str = "predictor" if (factor.on, population.link) == ("log_m", "log") else factor.on
            terms.append((target, slice(None), factor.profile(ages)[:, None] * effect[steps]))
        totals: dict[str, Floats] = {}
        for target, cells, term in terms:
            if target not in totals:
                totals[target] = np.zeros((len(ages), self.size))
            totals[target][cells] += term
        return totals

    def _streams_in_order(self, population: Population, ages: Ints, steps: Ints, fitted: Any) -> list[int]:
        recipe = self.scenarios.recipe
        states = range(recipe.dynamics.start.shape[1])
        streams = [] if recipe.dynamics.drift_shock is None else [drift_shock(state) for state in states]
        position, reached = self.scenarios.populations.index(population.name), 0
        for age, step, of_model in zip(ages.tolist(), steps.tolist(), fitted.tolist(), strict=True):
            streams += [period_shock(state, when) for when in range(reached, step + 1) for state in states]
            reached = step + 1
            if of_model and population.noise is not None:
                streams.append(observation_noise(position, age, step))
        return streams

    def _closed_rates(self, name: str, ages: Ints, steps: Ints) -> Floats:
        """The closure's rates in these cells, before factors: cells x paths. All cohorts share a year's laws."""
        old = self.scenarios.old_ages(name)
        wanted = np.unique(steps[ages < old.last]).tolist() if len(old.window) else []
        missing = [step for step in wanted if (name, step) not in self._laws]
        for first in range(0, len(missing), _YEARS_AT_ONCE):
            some = missing[first : first + _YEARS_AT_ONCE]
            rates = np.empty((len(some) * len(old.window), self.size))
            self._walk(np.tile(old.window, len(some)), np.repeat(some, len(old.window)), name, bare=True).rates(rates)
            for step, own in zip(some, np.split(rates, len(some)), strict=True):
                self._laws[name, step] = old.fit(own)
        out, no_laws = np.empty((len(ages), self.size)), np.empty((2, 0))
        for row, age, step in zip(out, ages.tolist(), steps.tolist(), strict=True):
            old.fill(row, age, self._laws.get((name, step), no_laws))
        return out

    def _walk(
        self, ages: Ints, steps: Ints, name: str | None, weights: Floats = _WHOLE_YEARS, *, bare: bool = False
    ) -> Walk:
        """A `bare` walk has the model's own rates, without the closure and the factors."""
        if steps[-1] >= self.scenarios.horizon:
            return self._reaching(int(steps[-1]) + 1)._walk(ages, steps, name, weights, bare=bare)
        checkpoint()
        scenarios, lean = self.scenarios, self._lean
        population, dynamics = scenarios.modelled(name), scenarios.recipe.dynamics
        fitted = bare | (ages < scenarios.old_ages(name).start)
        streams = self._streams_in_order(population, ages, steps, fitted)
        # A bare walk adds only noise, too thinly spread for importance sampling to lean on.
        if not bare:
            self.streams.update(streams)
        additions = self._additions(population, ages, steps, fitted, not bare)
        rows, closed = ages - population.ages[0], None
        if not fitted.all():
            closed = self._closed_rates(population.name, ages[~fitted], steps[~fitted])
            rows[~fitted] = -1 - np.arange(len(closed))
        return Walk(
            start=dynamics.start.T,
            intercept=dynamics.intercept.T,
            shock=dynamics.shock.T,
            transition=None if dynamics.transition is None else dynamics.transition.T,
            drift_shock=None if dynamics.drift_shock is None else dynamics.drift_shock.T,
            alpha=population.alpha.T,
            beta=population.beta.T,
            noise=population.noise,
            link=population.link,
            ages=rows.astype(np.int64),
            steps=steps.astype(np.int64),
            draws=self.draws,
            seed=scenarios.seed,
            first_block=self.start // BLOCK_SIZE,
            streams=np.array(streams, dtype=np.uint64),
            shifts=None if lean is None else np.array([lean.shifts.get(stream, 0.0) for stream in streams]),
            scales=None if lean is None else self._scales,
            spread=lean is None or lean.spread,
            added=additions.get("predictor"),
            m_scale=np.exp(additions["log_m"]) if "log_m" in additions else None,
            q_scale=np.exp(additions["log_q"]) if "log_q" in additions else None,
            q_added=additions.get("q"),
            closed=closed,
            weights=weights,
        )
