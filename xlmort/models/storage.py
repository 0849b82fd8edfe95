"""What a fit stores, the checked way back from that to an estimate, and the stored fit as JSON."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.core.checks import Floats
from xlmort.core.errors import InputError, collect_warnings
from xlmort.core.files import PathLike, atomic_path
from xlmort.data import MortalityData
from xlmort.models.definitions import Model
from xlmort.models.likelihood import make_cells
from xlmort.models.options import METHODS, FitOptions, make_settings, penalty_pair
from xlmort.models.parameters import Parameters, cohorts_of
from xlmort.models.solver import Solution

FORMAT = "xlmort-fit"
# The format versions. An estimate is rebuilt from its parameters, and any other model is fitted to its data again.
BY_PARAMETERS, BY_REFIT = 1, 2

_RESULT = ("n_parameters", "iterations", "message", "xc", "penalty")


@dataclass(frozen=True, eq=False)
class StoredFit:
    """A fit as plain values, which a file and a block of cells both encode. Nothing in it has been checked.

    `model` has the name, and for an estimate the rest of its Model. `settings` are the options of the fit. The
    `parameters` of a model that is fitted again serve to check the outcome.
    """

    version: int
    model: dict[str, Any]
    data: MortalityData
    settings: dict[str, Any]
    result: dict[str, Any]
    parameters: dict[str, Any]
    reference: "StoredFit | None" = None


@contextmanager
def blaming_damage(source: str) -> Iterator[None]:
    """Report any fault in reading a stored fit as damage to it. Its data were warned of when it was fitted."""
    try:
        with collect_warnings():
            yield
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        fault = f"the entry {error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{source} is damaged: {fault}. Fit the model again.") from None


def checked_version(version: Any, source: str) -> int:
    if version not in (BY_PARAMETERS, BY_REFIT):
        raise InputError(
            f"{source} has format version {version!r}, and this xlmort reads up to {BY_REFIT}. Upgrade xlmort."
        )
    return int(version)


def store_estimate(
    data: MortalityData, model: Model, settings: FitOptions, solution: Solution, reference: StoredFit | None
) -> StoredFit:
    options = {field.name: getattr(settings, field.name) for field in fields(settings)}
    if settings.weights is not None:
        options["weights"] = settings.weights.reindex(data.ages, columns=data.years, fill_value=1.0).to_numpy().tolist()
    result = {name: getattr(solution, name) for name in _RESULT}
    result |= {} if solution.stated is None else {"stated": solution.stated}
    arrays = {
        name: getattr(solution.parameters, name) for name in (*Parameters.VALUES, "fitted_years", "fitted_cohorts")
    }
    return StoredFit(BY_PARAMETERS, dict(vars(model)), data, options, result, arrays, reference)


def restore_estimate(stored: StoredFit, reference: Parameters | None) -> tuple[Model, FitOptions, Solution]:
    data, model, result = stored.data, Model(**stored.model), stored.result
    method, stated = checks.choice("method", stored.settings["method"], METHODS), result.get("stated")
    # Without its counts, a fit's cells can only be laid out as for least squares.
    layout = "least-squares" if stated is not None and data.death_values is None else method
    settings = make_settings(data, model, **stored.settings | {"method": layout})
    checks.number("n_parameters", result["n_parameters"], 0)
    solution = Solution(
        cells=make_cells(data, model.link, settings, reference),
        parameters=_checked_parameters(stored.parameters, data, model),
        n_parameters=result["n_parameters"],
        iterations=checks.whole("iterations", result["iterations"], 0),
        message=str(result["message"]),
        xc=None if result["xc"] is None else checks.number("xc", result["xc"]),
        penalty=penalty_pair(result["penalty"]),
        stated=stated,
    )
    return model, replace(settings, method=method), solution


def _checked_parameters(stored: dict[str, Any], data: MortalityData, model: Model) -> Parameters:
    ages, years, cohorts = data.ages.size, data.years.size, cohorts_of(data.ages, data.years).size
    terms = len(stored["kappa"] if model.spline else model.period)

    def array(name: str, *shape: int) -> Floats:
        values = np.array(stored[name], dtype=float)
        if (values.shape != shape and (values.size or np.prod(shape))) or not np.isfinite(values).all():
            raise ValueError(f"{name} must be {' by '.join(map(str, shape))} finite numbers")
        return values.reshape(shape)

    return Parameters(
        ages=data.ages,
        years=data.years,
        link=model.link,
        alpha=array("alpha", ages),
        beta=array("beta", ages, terms),
        kappa=array("kappa", terms, years),
        gamma=array("gamma", cohorts),
        cohort_loading=array("cohort_loading", ages),
        fitted_years=array("fitted_years", years) > 0,
        fitted_cohorts=array("fitted_cohorts", cohorts) > 0,
    )


def to_json(stored: StoredFit) -> str:
    """A list of populations: a reference first, and then its spread if any."""
    chain = [stored] if stored.reference is None else [stored.reference, stored]
    document = {"format": FORMAT, "format_version": stored.version, "populations": [_write(part) for part in chain]}
    return json.dumps(document, allow_nan=False, separators=(",", ":"), default=lambda value: value.tolist()) + "\n"


def from_json(text: str | bytes, source: str) -> StoredFit:
    try:
        document = json.loads(text)
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON ({error}). Give a file that fit.save wrote.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{source} is not a saved xlmort fit. Give a file that fit.save wrote.")
    version = checked_version(document.get("format_version"), source)
    with blaming_damage(source):
        if len(document["populations"]) not in (1, 2):
            raise ValueError("it must hold one population or two")
        stored = _read(document["populations"][0], version, None)
        return _read(document["populations"][1], version, stored) if document["populations"][1:] else stored


def write_file(stored: StoredFit, path: PathLike) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(to_json(stored), encoding="utf-8")


def read_file(path: PathLike) -> StoredFit:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the name and the folder.") from None
    return from_json(content, str(path))


def _listed(values: Floats | None) -> Any:
    """Nested lists, with null for a missing cell."""
    return None if values is None else np.where(np.isnan(values), np.array(None), values).tolist()


def _with_terms(model: dict[str, Any], convert: Callable[[Any], Any]) -> dict[str, Any]:
    """JSON has no whole numbers as keys, so a term that is tabulated by age is written as pairs."""
    if "period" not in model:
        return model
    return model | {"period": [convert(term) for term in model["period"]], "cohort": convert(model["cohort"])}


def _write(stored: StoredFit) -> dict[str, Any]:
    data = stored.data
    tables = {} if data.death_values is None else {"deaths": data.death_values, "exposures": data.exposure_values}
    # A refit repeats itself only on the very same rates, which the counts may give with another last digit.
    tables |= {"rates": data.rate_values} if not tables or stored.version == BY_REFIT else {}
    return {
        "model": _with_terms(stored.model, lambda term: list(term.items()) if isinstance(term, dict) else term),
        "spread": stored.reference is not None,
        "settings": stored.settings,
        "result": stored.result,
        "parameters": stored.parameters,
        "data": {"source": data.source, "ages": data.age_labels, "years": data.years}
        | ({"mean_forces": True} if data.mean_forces else {})
        | {name: _listed(values) for name, values in tables.items()},
    }


def _read(entry: dict[str, Any], version: int, reference: StoredFit | None) -> StoredFit:
    if entry["spread"] != (reference is not None):
        raise ValueError("a spread must follow its reference")
    model = _with_terms(dict(entry["model"]), lambda term: dict(term) if isinstance(term, list) else term)
    settings, result, parameters = (dict(entry[name]) for name in ("settings", "result", "parameters"))
    return StoredFit(version, model, _read_data(entry["data"]), settings, result, parameters, reference)


def _read_data(stored: dict[str, Any]) -> MortalityData:
    """The constructor reads the labels only: its guesses about swapped columns do not suit data already accepted."""
    axes = MortalityData(rates=pd.DataFrame(0.0, stored["ages"], stored["years"]))
    tables = {name: np.array(stored[name], dtype=float) for name in ("deaths", "exposures", "rates") if name in stored}
    for name, values in tables.items():
        if values.shape != axes.rate_values.shape or (values < 0).any() or np.isinf(values).any():
            raise ValueError(f"the {name} must be numbers of at least 0, one for each age and year")
    source = str(stored["source"])
    data = MortalityData.from_arrays(axes.ages, axes.years, age_widths=axes.age_widths, source=source, **tables)
    data.mean_forces = bool(stored.get("mean_forces"))
    return data
