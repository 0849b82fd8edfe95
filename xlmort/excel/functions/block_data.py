"""A fit's block with its data, for the functions that take every model and look at the data again."""

from typing import Any

import numpy as np

from xlmort.core.errors import InputError
from xlmort.data import MortalityData
from xlmort.excel.formulas.fit_block import with_data
from xlmort.excel.functions.xm_fits import DATA, selected
from xlmort.projection import Fit, FittedModel
from xlmort.projection.unusual import holds_its_data

OWN_DATA = DATA("The data that were fitted. Leave it out where the fit's block holds them, as a Bayesian one does.")


def with_its_data(fit: FittedModel, data: Any, reference_data: Any = None) -> FittedModel:
    """Data that are given must be those fitted. They may bring the exposures, which a block of rates lacks."""
    if reference_data is not None and fit.reference is None:
        raise InputError(f"This {fit.name} fit is not a spread, so it takes no reference_data. Leave that out.")
    if data is None and not holds_its_data(fit):
        raise InputError(f"The block of {fit.name} does not hold the data that were fitted. Give them as data.")
    if isinstance(fit, Fit):
        theirs = None
        if fit.reference is not None and (reference_data is not None or holds_its_data(fit.reference)):
            theirs = _on_cells_of(fit.reference, reference_data)
        return with_data(fit, _on_cells_of(fit, data), theirs)
    if fit.reference is not None:
        with_its_data(fit.reference, reference_data)
    given, held = _on_cells_of(fit, data), fit.data.rate_values
    if given.rate_values.shape != held.shape or not np.allclose(given.rate_values, held, 1e-9, 0, equal_nan=True):
        raise InputError(f"These are not the data that the {fit.name} fit came from. Leave them out.")
    if fit.reference is None and fit.data.exposure_values is None and given.exposure_values is not None:
        return fit.refit(given)
    return fit


def _on_cells_of(fit: FittedModel, data: Any) -> MortalityData:
    if data is None:
        return fit.data
    return selected(data, *fit.data.ages[[0, -1]].tolist(), *fit.data.years[[0, -1]].tolist())
