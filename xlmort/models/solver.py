"""From data, a model and its settings to parameters, by whichever method applies."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xlmort.core.errors import InputError, NumericalError
from xlmort.core.parallel import single_threaded_blas
from xlmort.data import MortalityData
from xlmort.models.adjustments import refit_kappa, smooth_beta
from xlmort.models.definitions import Model
from xlmort.models.design import Design, make_design
from xlmort.models.likelihood import Cells, make_cells
from xlmort.models.newton import Engine, diagnose
from xlmort.models.options import FitOptions, check_suits
from xlmort.models.parameters import Parameters
from xlmort.models.spline import Surface
from xlmort.models.svd import lee_carter

_PIVOT_GRID = 24


@dataclass(frozen=True, eq=False)
class Solution:
    """What fitting finds. `message` says why the fit did not converge, and is empty if it did.

    `stated` holds the statistics of a fit that was stored without its data, from which they cannot be worked out.
    """

    cells: Cells
    parameters: Parameters
    n_parameters: float
    iterations: int
    message: str
    xc: float | None = None
    penalty: tuple[float, float] | None = None
    stated: dict[str, float] | None = None


def solve(
    data: MortalityData,
    model: Model,
    settings: FitOptions,
    reference: Parameters | None = None,
    warm: Parameters | None = None,
) -> Solution:
    """Fit the model, or with a `reference` the spread over it."""
    check_suits(settings, model, data)
    with single_threaded_blas:
        cells = make_cells(data, model.link, settings, reference)
        if model.spline:
            return _spline(cells, settings)
        if warm is not None and not np.array_equal(warm.ages, cells.ages):
            warm = None
        xc = settings.xc if model.cohort == "pivot" else None
        estimate_xc = model.cohort == "pivot" and xc is None
        if estimate_xc:
            xc = _best_pivot(lambda pivot: lay_out(model, cells, pivot, reference), cells, settings)
        design = lay_out(model, cells, xc, reference)
        parameters, iterations, message = (
            _by_svd(design) if settings.method == "svd" else _by_newton(design, settings, warm)
        )
        if settings.smooth > 1:
            parameters = design.unpack(design.start_from(smooth_beta(parameters, model, settings.smooth)))
        if settings.adjust is not None and not message:
            parameters, message = refit_kappa(parameters, settings.adjust, data, cells)
            parameters = design.unpack(design.start_from(parameters))
    if not np.isfinite(
        parameters.alpha.sum() + parameters.beta.sum() + parameters.kappa.sum() + parameters.gamma.sum()
    ):
        raise NumericalError(f"{model.name} overflowed on these data. Check the units of the deaths and exposures.")
    return Solution(cells, parameters, design.n_parameters + estimate_xc, iterations, message, xc)


def lay_out(model: Model, cells: Cells, xc: float | None, reference: Parameters | None) -> Design:
    """The design, with the pivot and the reference's age terms filled in."""
    shared = None
    if borrowed := model.period.count("reference"):
        if reference is None:
            raise InputError(f"{model.name} takes its age terms from a reference population. Use fit_relative.")
        if reference.beta.shape[1] < borrowed:
            raise InputError(
                f"{model.name} takes {borrowed} age terms from the reference, which has {reference.beta.shape[1]}. Fit "
                "the reference with LC2, or choose a smaller spread model such as M1-CAE or M0."
            )
        shared = reference.beta[np.searchsorted(reference.ages, cells.ages)]
        if (groups := cells.groups) is not None:
            single = reference.beta[np.searchsorted(reference.ages, groups.ages)]
            shared = groups.sums(single) / groups.data.age_widths[:, None]
    return make_design(model, cells, None if xc is None else xc - cells.midpoints, shared)


def _by_newton(design: Design, settings: FitOptions, warm: Parameters | None) -> tuple[Parameters, int, str]:
    outcome = Engine(design, settings.max_iterations).solve(warm)
    parameters = design.unpack(outcome.vector)
    return parameters, outcome.iterations, "" if outcome.converged else diagnose(design, parameters, outcome)


def _by_svd(design: Design) -> tuple[Parameters, int, str]:
    cells, years = design.cells, design.fitted_years
    linked = cells.response if cells.offset is None else cells.response - cells.offset
    if not cells.used[:, years].all():
        raise InputError('The SVD needs every cell, and the reference has clipped some. Use method="least-squares".')
    alpha, beta, kappa, _ = lee_carter(linked[:, years], len(design.model.period))
    indices = design.indices.copy()
    indices[1:, years] = kappa
    return design.unpack(design.pack(np.vstack([alpha, beta.T]), indices)), 0, ""


def _spline(cells: Cells, settings: FitOptions) -> Solution:
    surface, limit = Surface(cells, settings.knot_spacing), settings.max_iterations
    smooth = surface.select(limit) if settings.penalty is None else surface.fit(settings.penalty, limit)
    message = (
        ""
        if smooth.converged
        else f"it was still moving after {limit} iterations. Choose another model or other ages and years, or in "
        "Python raise penalty or max_iterations."
    )
    return Solution(
        cells, surface.parameters(smooth), smooth.dimension, smooth.iterations, message, None, smooth.penalty
    )


def _best_pivot(design_at: Callable[[float], Design], cells: Cells, settings: FitOptions) -> float:
    """The xc of highest profile likelihood. It is searched as an angle, which passes through infinity smoothly."""
    from scipy.optimize import minimize_scalar

    centre, reach = cells.midpoints.mean(), max(np.ptp(cells.midpoints), 1) / 2

    def pivot(angle: float) -> float:
        return float(centre + reach * np.tan(angle))

    def objective(angle: float) -> float:
        return Engine(design_at(pivot(angle)), settings.max_iterations).solve().objective

    stride = np.pi / _PIVOT_GRID
    angles = stride * (np.arange(_PIVOT_GRID) + 0.5) - np.pi / 2
    values = np.array([objective(angle) for angle in angles])
    dips = np.flatnonzero((values <= np.roll(values, 1)) & (values <= np.roll(values, -1)))
    candidates = [(values.min(), angles[values.argmin()])]
    for angle in angles[dips[np.argsort(values[dips])][:3]]:
        found = minimize_scalar(objective, bounds=(angle - stride, angle + stride), options={"xatol": 1e-5})
        candidates.append((found.fun, found.x))
    return pivot(min(candidates)[1])
