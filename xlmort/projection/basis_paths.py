"""A basis as a recipe: its own rates at the centre, and a model's risk about them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import InputError
from xlmort.data.readers.values import to_sex
from xlmort.models import predictor_from, rates_from
from xlmort.projection.diagonal import Diagonal
from xlmort.projection.improvement import ByProjection
from xlmort.projection.joint_dynamics import REFERENCE
from xlmort.projection.recipe import CohortEffect, Dynamics, Population, Recipe
from xlmort.projection.scenarios import Scenarios

_CERTAIN = Dynamics(np.zeros((1, 1)), np.zeros((1, 1, 1)), np.zeros((1, 1, 1)))
# A predictor is finite, so q stays this far from 0 and from 1.
_LEAST_Q, _LEAST_SURVIVAL = 1e-100, 1e-15
_NUDGE = 0.01


def sex_among(given: Any, sexes: tuple[str, ...]) -> str:
    """The one of `sexes` that serves the sex given, in any spelling. A table for both sexes serves either."""
    if given is None and len(sexes) == 1:
        return sexes[0]
    if given is None:
        raise InputError(f"The basis has a table for each of {' and '.join(sexes)}. Name the sex that is meant.")
    if (sex := to_sex(given)) in sexes:
        return str(sex)
    if sex is not None and sexes == ("total",):
        return "total"
    raise InputError(f"The basis has no table for the sex {given!r}, only for {' and '.join(sexes)}.")


def index_name(sex: str) -> str:
    return f"{REFERENCE} {sex}"


@dataclass(frozen=True, eq=False, repr=False)
class ScenariosBySex(Scenarios):
    """The scenarios of a basis. A population is a sex in any spelling, and must be named where there are two."""

    @property
    def sexes(self) -> tuple[str, ...]:
        """The populations that are the basis's own."""
        return tuple(name for name in self.populations if to_sex(name))

    def population(self, name: str | None = None) -> Population:
        """One population's ages and loadings."""
        return super().population(sex_among(name, self.sexes) if to_sex(name) else name)

    def index(self, sex: str | None) -> str | None:
        """The population of this sex's nation, if the scenarios have one."""
        name = index_name(sex_among(sex, self.sexes))
        return name if name in self.populations else None

    def moving(self, population: str) -> set[int]:
        """The model's states that move a population. There are none where its improvement is certain."""
        return set(np.flatnonzero(self.population(population).beta.any(axis=(0, 1))).tolist())

    def departs(self, sex: str) -> bool:
        """Whether this sex has shocks that its nation does not share, as a spread with a period index has."""
        return (index := self.index(sex)) is not None and bool(self.moving(sex) - self.moving(index))

    def diagonal(self, age: float, term: int | None = None, population: str | None = None) -> Diagonal:
        """The cells that a life aged `age` at the date passes through in `term` years, or for life."""
        return super().diagonal(age, term, self._named(population))

    def checked_cells(self, ages: ArrayLike, years: ArrayLike, population: str | None = None) -> tuple[Ints, Ints]:
        """`ages` and `years` broadcast against each other, or an error where the scenarios do not reach."""
        return super().checked_cells(ages, years, self._named(population))

    def _named(self, population: str | None) -> str:
        if population is None and len(self.sexes) > 1:
            raise InputError(
                f"The basis has a table for each of {' and '.join(self.sexes)}. Name the sex as the population, such "
                f'as population="{self.sexes[0]}".'
            )
        return population or self.sexes[0]


class Centre(NamedTuple):
    """`q` is by age below the last, and by year from the one before the paths. `follows` is a model's population."""

    ages: Ints
    q: Floats
    follows: tuple[str, ByProjection] | None


def centred_recipe(
    description: str, first_year: int, horizon: int, centres: Mapping[str, Centre], model: Recipe | None
) -> Recipe:
    """Paths that start on the `centres` and move about them as the `model`'s do.

    Each draw's own level in the year before `first_year` is taken out, since the base table states the level. Over
    all draws, the mean of the predictor is the centre's. The model must reach the last year.
    """
    dynamics = _CERTAIN if model is None else _from_step(model.dynamics, max(first_year - model.first_year, 0), horizon)
    oldest = first_year - 1 - max(int(each.ages[-1]) for each in centres.values())
    youngest = first_year + horizon - 1 - min(int(each.ages[0]) for each in centres.values())
    effects = tuple(_covering(each, oldest, youngest) for each in model.cohort_effects) if model else ()
    years, populations = first_year - 1 + np.arange(horizon + 1), []
    for name, (ages, q, follows) in centres.items():
        rates = -np.log1p(-np.clip(q, _LEAST_Q, 1 - _LEAST_SURVIVAL))
        level, still = np.zeros((1, len(ages))), np.zeros((1, len(ages), dynamics.start.shape[1]))
        population = Population(name, ages, level, still, rates[:, 0])
        if model is not None and follows is not None:
            followed = next(each for each in model.populations if each.name == follows[0])
            population = _with_risk(population, followed.continued or followed, follows[1], first_year - 1)
        populations.append(_centred(population, predictor_from(rates, population.link), years, dynamics, effects))
    recipe = Recipe(description, first_year, horizon, dynamics, tuple(populations), effects)
    return recipe if model is None else replace(recipe, verdict=model.verdict, draws_in_a_round=model.draws_in_a_round)


def _step(dynamics: Dynamics, state: Floats, step: int) -> Floats:
    """Each draw's next state when no shock comes."""
    carried = state if dynamics.transition is None else (dynamics.transition @ state[..., None])[..., 0]
    return carried + dynamics.intercept[:, step if dynamics.intercept.shape[1] > 1 else 0]


def _from_step(dynamics: Dynamics, first: int, horizon: int) -> Dynamics:
    """Without the shocks of the steps before `first`."""
    state, intercept = dynamics.start, dynamics.intercept
    for step in range(first):
        state = _step(dynamics, state, step)
    steps = intercept if intercept.shape[1] == 1 else intercept[:, first : first + horizon]
    return replace(dynamics, start=state, intercept=steps)


def _covering(effect: CohortEffect, oldest: int, youngest: int) -> CohortEffect:
    """Padded to these years of birth. The cohorts that this adds are met only at ages where they have no loading."""
    before, after = (
        max(effect.first_cohort - oldest, 0),
        max(youngest + 1 - effect.first_cohort - effect.mean.shape[1], 0),
    )
    mean, response = np.pad(effect.mean, ((0, 0), (before, after))), np.pad(effect.response, ((0, 0), (0, after)))
    return CohortEffect(effect.first_cohort - before, mean, response)


def _with_risk(population: Population, followed: Population, projection: ByProjection, year: int) -> Population:
    """With the loadings of the model's population. Older ages answer to the fitted ones as their closure does."""
    ages, own, link = population.ages, projection.ages, followed.link
    start = predictor_from(projection.model_rates(*[max(year, projection.earliest)] * 2), link)
    up, down = (
        predictor_from(projection.at(ages, rates_from(start + nudge * np.eye(len(own)), link)), link)
        for nudge in (_NUDGE, -_NUDGE)
    )
    rows, inside = np.clip(ages - own[0], 0, len(own) - 1), np.isin(ages, own)
    slopes = np.where((ages > own[-1])[:, None], (up - down) / (2 * _NUDGE), np.eye(len(own))[rows])
    loadings = tuple((index, loading[:, rows] * inside) for index, loading in followed.cohort_loadings)
    return replace(population, beta=slopes @ followed.beta, link=link, cohort_loadings=loadings, noise=followed.noise)


def _centred(
    population: Population, target: Floats, years: Ints, dynamics: Dynamics, effects: tuple[CohortEffect, ...]
) -> Population:
    """With each draw on the `target` predictor in the first of `years`, and their mean on it in the others."""
    ages, beta, states = population.ages, population.beta, [dynamics.start]
    for step in range(len(years) - 1):
        states.append(_step(dynamics, states[-1], step))
    start = (beta @ dynamics.start[..., None])[..., 0]
    mean = _mean_product(beta, np.stack(np.broadcast_arrays(*states), axis=1))
    for index, loading in population.cohort_loadings:
        gamma, cohorts = effects[index].mean, years - ages[:, None] - effects[index].first_cohort
        start = start + loading * gamma[:, cohorts[:, 0]]
        mean += np.take_along_axis(_mean_product(loading[..., None], gamma[..., None]), cohorts, axis=1)
    moved = target - mean
    return replace(population, alpha=target[:, 0] - start, shift=moved[:, 1:] - moved[:, :1])


def _mean_product(left: Floats, right: Floats) -> Floats:
    """The mean over draws of left @ right.T. Either may have one draw that serves all."""
    if len(left) == 1 or len(right) == 1:
        return left.mean(axis=0) @ right.mean(axis=0).T
    return np.tensordot(left, right, ((0, 2), (0, 2))) / len(left)
