"""The methods of graduation. Each fits the log of deaths over a base, such as those expected on a reference.

Deaths by amounts come in units of a typical claim, so that they vary about as counts do. `dispersion` is what is left
at each age: their variance over their mean.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import NumericalError
from xlmort.experience.greville import greville_matrix
from xlmort.experience.intervals import credibility_of

# The powers of ten that a penalty may have, over the mean deaths in a cell. At the top the fit is a polynomial.
_SEARCH = np.arange(-3.0, 8.5)
# A difference in minus twice the log-likelihood that is of no account.
_LEVEL = 1e-3


@dataclass(frozen=True)
class SmoothRatios:
    """`logs` are by age and column, and `covariance` is that of one column. `dimension` is the degrees of freedom."""

    logs: Floats
    covariance: Floats
    dimension: float
    parameters: dict[str, float] = field(default_factory=dict)


def fit_percentage(deaths: Floats, base: Floats, dispersion: Floats, credible: bool) -> SmoothRatios:
    own = deaths.sum() / base.sum()
    variance = (own * base @ dispersion) / deaths.sum() ** 2
    weight = float(credibility_of(1 / variance)) if credible else 1.0
    ratio = 1 + weight * (own - 1)
    # A blend tells no more about the fund, so its distance from the fund's own ratio counts as error.
    covariance = np.full((len(base), len(base)), variance + np.log(ratio / own) ** 2)
    parameters = {"ratio": float(ratio)} | ({"credibility": weight} if credible else {})
    return SmoothRatios(np.full((len(base), 1), np.log(ratio)), covariance, weight, parameters)


def _minimise(
    objective: Callable[[Floats], float], newton: Callable[[Floats], tuple[Floats, float]], at: Floats
) -> Floats:
    """Damped Newton. `newton` gives the step, and the fall in a deviance that it promises."""
    with np.errstate(over="ignore", invalid="ignore"):
        best = objective(at)
        for _ in range(200):
            step, promised = newton(at)
            if promised < 1e-9:
                return at + step
            for _ in range(60):
                # Near the optimum the objective's rounding exceeds the fall.
                if (value := objective(at + step)) <= best or promised < 1e-4:
                    break
                step = step / 2
            at, best = at + step, value
    raise NumericalError("The graduation did not converge. Choose ages with more deaths, or the method percentage.")


def _deviance(deaths: Floats, base: Floats, logs: Floats) -> float:
    fitted, seen = base * np.exp(logs), deaths > 0
    return float(2 * (deaths[seen] @ (np.log(deaths[seen] / base[seen]) - logs[seen]) + np.sum(fitted - deaths)))


def fit_gompertz(deaths: Floats, base: Floats, dispersion: Floats, ages: Ints) -> SmoothRatios:
    pivot = round(float(deaths @ ages / deaths.sum()))
    design = np.column_stack([np.ones(len(ages)), ages - pivot])

    def newton(at: Floats) -> tuple[Floats, float]:
        fitted = base * np.exp(design @ at)
        score = (deaths - fitted) @ design
        step = np.linalg.solve(design.T * fitted @ design, score)
        return step, float(step @ score)

    start = np.array([np.log(deaths.sum() / base.sum()), 0.0])
    best = _minimise(lambda at: _deviance(deaths, base, design @ at), newton, start)
    fitted = base * np.exp(design @ best)
    response = design @ np.linalg.solve(design.T * fitted @ design, design.T)
    parameters = {"ratio": float(np.exp(best[0])), "slope": float(best[1]), "pivot_age": float(pivot)}
    return SmoothRatios((design @ best)[:, None], response * (fitted * dispersion) @ response.T, 2.0, parameters)


class _Whittaker:
    """Poisson deviance plus a penalty times the squared differences, along age and, given several, along years.

    The cells run by age and then by year, so the Hessian is banded.
    """

    def __init__(self, deaths: Floats, base: Floats, order: int) -> None:
        self.shape, self.order = deaths.shape, order
        self.deaths, self.base = deaths.ravel(), base.ravel()
        self.differences = [np.diff(np.eye(size), order, axis=0) for size in self.shape if size > 1]
        self.bands, self.eigenvalues = [], []
        for axis, differences in enumerate(self.differences):
            roughness, stride = differences.T @ differences, 1 if axis else self.shape[1]
            bands = np.zeros((order * self.shape[1] + 1, *self.shape))
            for lag in range(order + 1):
                bands[lag * stride] = np.expand_dims(np.pad(np.diag(roughness, lag), (0, lag)), 1 - axis)
            self.bands.append(bands.reshape(len(bands), -1))
            self.eigenvalues.append(np.append(np.linalg.svd(differences, compute_uv=False) ** 2, np.zeros(order)))
        self.logs = np.full(deaths.size, np.log(deaths.sum() / base.sum()))

    def _rough(self, logs: Floats) -> list[Floats]:
        return [np.diff(logs.reshape(self.shape), self.order, axis) for axis in range(len(self.differences))]

    def _objective(self, penalty: Floats, logs: Floats) -> float:
        return _deviance(self.deaths, self.base, logs) + float(
            penalty @ [np.sum(each**2) for each in self._rough(logs)]
        )

    def factor(self, penalty: Floats, logs: Floats) -> Floats:
        from scipy.linalg import cholesky_banded

        hessian = np.tensordot(penalty, self.bands, 1)
        hessian[0] += self.base * np.exp(logs)
        return cholesky_banded(hessian, lower=True, check_finite=False)

    @staticmethod
    def solve(factor: Floats, right: Floats) -> Floats:
        from scipy.linalg import cho_solve_banded

        return cho_solve_banded((factor, True), right, check_finite=False)

    def _newton(self, penalty: Floats, logs: Floats) -> tuple[Floats, float]:
        score = self.deaths - self.base * np.exp(logs)
        for axis, (rough, differences) in enumerate(zip(self._rough(logs), self.differences, strict=True)):
            score -= penalty[axis] * (rough @ differences if axis else differences.T @ rough).ravel()
        step = self.solve(self.factor(penalty, logs), score)
        return step, float(step @ score)

    def fit(self, penalty: Floats) -> None:
        self.logs = _minimise(partial(self._objective, penalty), partial(self._newton, penalty), self.logs)

    def _criterion(self, powers: Floats) -> float:
        """Minus twice the log of the restricted likelihood, in Laplace's approximation."""
        penalty = self.deaths.mean() * 10.0 ** np.atleast_1d(powers)
        self.fit(penalty)
        prior = penalty[0] * self.eigenvalues[0]
        if len(penalty) > 1:
            prior = np.add.outer(prior, penalty[1] * self.eigenvalues[1])
        posterior = 2 * np.log(self.factor(penalty, self.logs)[0]).sum()
        return self._objective(penalty, self.logs) + float(posterior - np.log(prior[prior > 0]).sum())

    def best_penalty(self) -> Floats:
        """From the best of a grid, since the criterion is flat for large penalties and may have several minima."""
        from scipy.optimize import minimize, minimize_scalar

        low, high = _SEARCH[0], _SEARCH[-1]
        if len(self.differences) == 1:
            start = min(_SEARCH[::-1], key=self._criterion)
            near = max(start - 1, low), min(start + 1, high)
            best = minimize_scalar(self._criterion, bounds=near, method="bounded", options={"xatol": 1e-6}).x
        else:
            coarse = _SEARCH[-2:0:-2]
            start = min((np.array([age, year]) for age in coarse for year in coarse), key=self._criterion)
            options = {"xatol": 1e-4, "fatol": 1e-4, "initial_simplex": [start, start - [1, 0], start - [0, 1]]}
            best = minimize(self._criterion, start, method="Nelder-Mead", bounds=[(low, high)] * 2, options=options).x
        best = np.atleast_1d(best)
        # Where the criterion has levelled out, rounding errors would choose the penalty, differently on each machine.
        for straight in np.eye(len(best), dtype=bool):
            if self._criterion(top := np.where(straight, high, best)) < self._criterion(best) + _LEVEL:
                best = top
        return self.deaths.mean() * 10.0**best


def fit_whittaker(
    deaths: Floats, base: Floats, dispersion: Floats, order: int, penalty: Floats | None, column: int
) -> SmoothRatios:
    """The covariance is the Bayesian one, which allows for the bias of smoothing, at the penalty that was used."""
    model = _Whittaker(deaths, base, order)
    penalty = model.best_penalty() if penalty is None else penalty
    model.fit(penalty)
    inverse = model.solve(model.factor(penalty, model.logs), np.eye(deaths.size))
    fitted, own = model.base * np.exp(model.logs), inverse[column :: deaths.shape[1]]
    excess = fitted * (np.repeat(dispersion, deaths.shape[1]) - 1)
    covariance = own[:, column :: deaths.shape[1]] + own * excess @ own.T
    parameters = dict(zip(("penalty", "year_penalty"), penalty.tolist(), strict=False))
    return SmoothRatios(model.logs.reshape(deaths.shape), covariance, float(np.diag(inverse) @ fitted), parameters)


def fit_greville(deaths: Floats, exposures: Floats, dispersion: Floats, ages: Ints, terms: int) -> SmoothRatios:
    """It averages the crude q, so its base is the exposure."""
    matrix = greville_matrix(len(ages), terms)
    q = matrix @ -np.expm1(-deaths / exposures)
    if (bad := (q <= 0) | (q >= 1)).any():
        raise NumericalError(
            f"Greville's formula gives q = {q[bad][0]:.2g} at age {ages[bad][0]}. Choose ages with more deaths, leave "
            "out age 0, or use the method whittaker."
        )
    force = -np.log1p(-q)
    response = matrix * (1 - q) / ((1 - q) * force)[:, None]
    covariance = response * (force * dispersion / exposures) @ response.T
    return SmoothRatios(np.log(force)[:, None], covariance, float(np.trace(matrix)), {"terms": float(terms)})
