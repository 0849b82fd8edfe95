"""What a new workbook starts with: ages and years that suit its data, and a sample where there are none.

The last year stays blank, so that the workbook follows its data.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from xlmort.core.glossary import Text
from xlmort.data import MortalityData
from xlmort.valuations.samples import us_rates_source, us_sample
from xlmort.valuations.spec import Inputs

FITTED_YEARS = 40
_CONTRACT_AGES = 65, 98
# A new workbook's ranges hold the error in the trend. The field's own default is that of older workbooks.
WITH_TREND_RISK = {"drift_uncertainty": True}
# Blanks leave it its own clip and refits, and suit any model that is chosen in its place.
ENSEMBLE = {"model": "ensemble", "clip": None, "bootstrap": None}


def chosen_settings(given: Inputs) -> dict[str, Any]:
    """What the user set. "sex" and "empty" only choose the samples."""
    return {key: value for key, value in given.settings.items() if key not in ("sex", "empty")}


def starting_model(chosen: dict[str, Any]) -> dict[str, Any]:
    """The ensemble, unless another model was chosen, or a setting that only another has."""
    others = chosen.get("method") == "svd" or {"draws", "burn_in"} & set(chosen)
    return ENSEMBLE if chosen.get("model", None if others else "ensemble") == "ensemble" else {}


def wants_sample(given: Inputs, key: str) -> bool:
    return given.sheets.get(key) is None and not given.settings.get("empty")


def _first_year(data: MortalityData, chosen: dict[str, Any], years: int) -> int:
    return max(int(data.years[0]), (chosen.get("last_year") or int(data.years[-1])) - years + 1)


def usual_range(data: MortalityData, chosen: dict[str, Any]) -> dict[str, Any]:
    """The last 40 years, and the adult ages up to 100 that have deaths in most years. What was chosen stays."""
    first_year = chosen.get("first_year") or _first_year(data, chosen, FITTED_YEARS)
    years = (data.years >= first_year) & (data.years <= (chosen.get("last_year") or np.inf))
    usable = 2 * (data.rate_values[:, years] > 0).sum(axis=1) > years.sum()
    single_but_open = data.open_age is not None and not (data.age_widths[:-1] > 1).any()
    usable[-1] &= not single_but_open
    adults = data.ages[usable & (data.ages >= 20) & (data.ages <= 100)]
    ages = adults if len(adults) >= 5 else data.ages
    return {"first_age": int(ages[0]), "last_age": int(ages[-1]), "first_year": first_year, "last_year": None} | chosen


def suited_to(data: MortalityData | None, chosen: dict[str, Any]) -> dict[str, Any]:
    """The usual range, with an age to report and a clip that suit it."""
    if data is None:
        return dict(chosen)
    settings = usual_range(data, chosen)
    years = (data.years >= (settings["first_year"] or 0)) & (data.years <= (settings["last_year"] or np.inf))
    fitted = data.ages[(data.ages >= (settings["first_age"] or 0)) & (data.ages <= (settings["last_age"] or np.inf))]
    if len(fitted):
        settings.setdefault("age", 65 if 65 in fitted[:-1] else int(fitted[len(fitted) // 2]))
    if (data.age_widths[:-1] > 1).any() or min(len(fitted), years.sum()) < 8:
        settings.setdefault("clip", 0)
    return settings


def with_sample(given: Inputs) -> tuple[dict[str, Any], dict[str, Text]]:
    """The given sheets and their sources, with the US rates if a sample of mortality is wanted."""
    sheets, sources = dict(given.sheets), dict(given.sources)
    if wants_sample(given, "mortality"):
        sex = given.settings.get("sex")
        sheets["mortality"], sources["mortality"] = us_sample(sex), us_rates_source(sex)
    return sheets, sources


def suited_to_contract(data: MortalityData | None, given: dict[str, Any], years: int) -> dict[str, Any]:
    """Ages 65-98 and the latest `years`, as far as the data cover them, and a contract's age among them."""
    usual, end = _CONTRACT_AGES
    youngest, oldest = (0, 130) if data is None else (int(data.ages[0]), int(data.ages[-1]) - bool(data.open_age))
    age = given.get("age", max(usual if youngest <= usual <= oldest - 10 else youngest, given.get("first_age") or 0))
    end = max(end, math.ceil(age) + (given.get("term") or 1) - 1)
    chosen = {
        "age": age,
        "first_age": max(youngest, min(int(age), usual)),
        "last_age": min(oldest, end),
        "last_year": None,
    }
    return chosen | {"first_year": None if data is None else _first_year(data, given, years)} | given


def outgrown_range(inputs: Inputs, of_sample: dict[str, int], start: Callable[[Any], dict[str, Any]]) -> list[str]:
    """The ends of the fitted range that are the sample's, where a workbook on these data would `start` otherwise."""
    data = inputs.sheets.get("mortality")
    if data is None:
        return []
    suited = start(data)
    ends = {"first_age": data.ages[0], "last_age": data.ages[-1], "first_year": data.years[0]}
    return [key for key, value in of_sample.items() if inputs.settings[key] == value not in (suited[key], ends[key])]
