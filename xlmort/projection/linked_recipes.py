"""Several recipes as one, in which the normals of different recipes are correlated and each keeps its own law."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xlmort.core.checks import Floats, Ints
from xlmort.core.correlation import matrix_root
from xlmort.projection.joint_shocks import between_parts, end_to_end, past_correlation, side_by_side
from xlmort.projection.plausibility import worst
from xlmort.projection.recipe import Dynamics, Population, Recipe

# Where the recipes' draws come round together only after more than this many, the cycle is cut near here.
_LONGEST_CYCLE = 20_000
_NEGLIGIBLE = 1e-7


class PastShocks(NamedTuple):
    """`values` is draws (or 1) x states x `years`. A row of zeros, or none, stands for a state without a shock."""

    values: Floats
    years: Ints


def _turned(matrices: Floats) -> Floats:
    return matrices.transpose(0, 2, 1)


def _joint_draws(counts: Sequence[int]) -> int:
    return min(math.lcm(*counts), max(counts) * math.ceil(_LONGEST_CYCLE / max(counts)))


def _cycled(values: Any, draws: int) -> Any:
    """Joint draw d is a recipe's own draw d, starting over when those run out, just as its own paths take them."""
    return values if values is None or len(values) in (1, draws) else values[np.arange(draws) % len(values)]


def _moves(recipe: Recipe, shock: Floats) -> Floats:
    """What each normal adds to the first population's predictor in the first year: draws x ages x normals."""
    return recipe.populations[0].beta @ shock


def _past_normals(recipe: Recipe, past: PastShocks) -> Floats:
    """The recipe's normals that would have given the shocks seen."""
    shock = recipe.dynamics.shock
    values = np.pad(past.values, ((0, 0), (0, shock.shape[1] - past.values.shape[1]), (0, 0)))
    seen = shock * values.any(axis=2, keepdims=True)
    return (np.linalg.pinv(seen) @ values) * _turned(seen).any(axis=2, keepdims=True)


def _patterns(recipe: Recipe, count: int) -> Floats:
    """Unit vectors of normals (draws x normals x count): those that move the level, then the slope by age, and so on.

    Each is independent of those before it, and is zero where the model has no such move left.
    """
    moves = _moves(recipe, recipe.dynamics.shock)
    shapes = np.polynomial.legendre.legvander(np.linspace(-1, 1, moves.shape[1]), count - 1)
    vectors, floor = _turned(moves) @ shapes, _NEGLIGIBLE * np.linalg.norm(moves, axis=(1, 2))[:, None, None]
    for place in range(count):
        own, earlier = vectors[..., place : place + 1], vectors[..., :place]
        own -= earlier @ (_turned(earlier) @ own)
        length = np.linalg.norm(own, axis=1, keepdims=True)
        own /= np.where(length > floor, length, np.inf)
    return vectors


def _like_yearly(recipe: Recipe, unseen: bool) -> Floats:
    """The rotation from the normals drawn once a path to the yearly ones that move the same ages in the same way.

    Those in the places of yearly normals are the drift's error. The others are the shocks of `unseen` last years.
    """
    dynamics = recipe.dynamics
    if dynamics.drift_shock is None:
        return np.zeros((1, *dynamics.shock.shape[1:]))
    once = dynamics.drift_shock * (dynamics.shock.any(axis=1, keepdims=True) != unseen)
    if not once.any():
        return np.zeros((1, *once.shape[1:]))
    yearly = np.linalg.pinv(_moves(recipe, dynamics.shock), 1e-10)
    left, sizes, right = np.linalg.svd(yearly @ _moves(recipe, once))
    return (left * (sizes > _NEGLIGIBLE * sizes[:, :1])[:, None]) @ right


def _overlaps(years: Sequence[Ints]) -> Floats:
    """The correlation of sums of the same independent shocks, over each of these sets of years."""
    shared = np.array([[len(np.intersect1d(one, other)) for other in years] for one in years])
    sizes = np.sqrt(np.maximum(np.diag(shared), 1))
    return shared / np.outer(sizes, sizes)


@dataclass(frozen=True, eq=False)
class Linkage:
    """Recipes by name, and the roots that mix their yearly normals and those drawn once a path."""

    recipes: Mapping[str, Recipe]
    draws: int
    yearly: Floats
    once: Floats

    @classmethod
    def of(cls, recipes: Mapping[str, Recipe], link: Sequence[PastShocks] | Floats) -> "Linkage":
        """`link` has the past shocks of each recipe, or is the matrix of the correlations to be given to them."""
        parts = list(recipes.values())
        draws = _joint_draws([each.draws for each in parts])
        sizes = [each.dynamics.start.shape[1] for each in parts]
        owner = np.repeat(np.arange(len(parts)), sizes)
        pairs = np.ix_(owner, owner)
        if isinstance(link, np.ndarray):
            patterns = end_to_end([_cycled(_turned(_patterns(each, max(sizes))), draws) for each in parts])
            yearly = between_parts(_turned(patterns) @ patterns * link[pairs], sizes)
            overlaps = [np.ones_like(link)] * 2
        else:
            normals = [_cycled(_past_normals(*pair), draws) for pair in zip(parts, link, strict=True)]
            seen = [each.years for each in link]
            yearly = past_correlation(normals, seen, "give the correlation as a number")
            overlaps = [_overlaps(seen), _overlaps([np.arange(each[-1] + 1, parts[0].first_year) for each in seen])]
        once: Any = 0.0
        for unseen, overlap in zip((False, True), overlaps, strict=True):
            rotation = side_by_side([_cycled(_like_yearly(each, unseen), draws) for each in parts])
            once = once + _turned(rotation) @ (yearly * overlap[pairs]) @ rotation
        return cls(recipes, draws, *(matrix_root(each, "scaled") for each in (yearly, between_parts(once, sizes))))

    def _dynamics(self, parts: Sequence[Dynamics]) -> Dynamics:
        def blocks(name: str, diagonal: float = 0.0) -> Floats | None:
            own = [_cycled(getattr(each, name), self.draws) for each in parts]
            if all(each is None for each in own):
                return None
            absent = [diagonal * np.eye(each.start.shape[1])[None] for each in parts]
            return side_by_side([other if each is None else each for each, other in zip(own, absent, strict=True)])

        drift_shock = blocks("drift_shock")
        return Dynamics(
            end_to_end([_cycled(each.start, self.draws) for each in parts]),
            end_to_end([_cycled(each.intercept, self.draws) for each in parts]),
            side_by_side([_cycled(each.shock, self.draws) for each in parts]) @ self.yearly,
            blocks("transition", 1.0),
            None if drift_shock is None else drift_shock @ self.once,
        )

    def _placed(self, population: Population, name: str, states: tuple[int, int], effects: int) -> Population:
        """Among the `states` before and after its own, and after so many cohort `effects`."""
        draws, continued = self.draws, population.continued
        return replace(
            population,
            name=name,
            alpha=_cycled(population.alpha, draws),
            beta=np.pad(_cycled(population.beta, draws), ((0, 0), (0, 0), states)),
            noise=_cycled(population.noise, draws),
            cohort_loadings=tuple((effects + at, _cycled(each, draws)) for at, each in population.cohort_loadings),
            continued=continued and self._placed(continued, name, states, effects),
        )

    def recipe(self, horizon: int) -> Recipe:
        """Each recipe's first population has its name. Any others, such as "male reference", come after all those."""
        parts = {name: each.lengthened(horizon) for name, each in self.recipes.items()}
        dynamics = self._dynamics([each.dynamics for each in parts.values()])
        firsts, others, before = [], [], 0
        effects: list[Any] = []
        for name, part in parts.items():
            size, (first, *rest) = part.dynamics.start.shape[1], part.populations
            states = before, dynamics.start.shape[1] - before - size
            firsts.append(self._placed(first, name, states, len(effects)))
            others += [self._placed(each, f"{name} {each.name}", states, len(effects)) for each in rest]
            effects += [
                replace(each, mean=_cycled(each.mean, self.draws), response=_cycled(each.response, self.draws))
                for each in part.cohort_effects
            ]
            before += size
        verdicts = [each.verdict for each in parts.values() if each.verdict is not None]
        return Recipe(
            " with ".join(f"{each.description} ({name})" for name, each in parts.items()),
            next(iter(parts.values())).first_year,
            horizon,
            dynamics,
            (*firsts, *others),
            tuple(effects),
            verdict=worst(verdicts) if verdicts else None,
            draws_in_a_round=math.lcm(*(each.draws_in_a_round for each in parts.values())),
        )


def level_correlations(recipe: Recipe, count: int) -> Floats:
    """Those of a year's shocks to the mean predictor of the first `count` populations, averaged over the draws."""
    levels = [each.beta.mean(axis=1, keepdims=True) @ recipe.dynamics.shock for each in recipe.populations[:count]]
    units = end_to_end([_turned(each) for each in levels])
    units = units / np.maximum(np.linalg.norm(units, axis=1, keepdims=True), 1e-300)
    return between_parts((_turned(units) @ units).mean(axis=0, keepdims=True), [1] * count)[0].clip(-1, 1)
