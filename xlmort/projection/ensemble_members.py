"""Which models make an ensemble, and how much each weighs."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from xlmort.core import checks
from xlmort.core.errors import InputError
from xlmort.data.readers.values import parse_number
from xlmort.models import find_model

Members: TypeAlias = str | Sequence[str] | Mapping[str, float]

# Chosen by leaving each country out of the backtest in benchmarks/forecasts.py.
USUAL_MEMBERS = ("M2", "M3", "M5*", "APCI")
_FORM = 'Give names, as "M1, M3, APCI", or names with weights, as "M1: 2, M3: 1".'


def _pairs(members: Any) -> list[tuple[Any, Any]]:
    if isinstance(members, Mapping | pd.Series):
        return list(members.items())
    if isinstance(members, str):
        members = re.split(r"[,;、]", unicodedata.normalize("NFKC", members))
    if not isinstance(members, list | tuple) or not all(isinstance(each, str) for each in members):
        raise InputError(f"members is {members!r}. {_FORM}")
    parts = [re.split(r"[:=]", each, maxsplit=1) for each in members if each.strip()]
    if len({len(each) for each in parts}) > 1:
        raise InputError(f"Only some of the members have a weight. {_FORM}")
    return [(name.strip(), weight[0].strip() if weight else 1) for name, *weight in parts]


def _weight(name: str, weight: Any) -> float:
    if isinstance(weight, str):
        weight = parse_number(weight, f"The weight of {name}")
    if checks.number(f"The weight of {name}", weight) <= 0:
        raise InputError(f"The weight of {name} is {weight:g}. Give a weight above 0, or leave {name} out.")
    return float(weight)


def checked_members(members: Members) -> dict[str, float]:
    """The weight of each model, by its own name. They need not add up to 1."""
    weights: dict[str, float] = {}
    for spelt, weight in _pairs(members):
        if not isinstance(spelt, str):
            raise InputError(f"A member of an ensemble is a model's name, not {spelt!r}. {_FORM}")
        try:
            model = find_model(spelt)
        except InputError:
            model = None
        if model is None or model.spline:
            raise InputError(
                f"{spelt!r} cannot be a member of an ensemble, which takes the age-period-cohort models other than M4, "
                f"such as M1, LC2, M2, M3, M5* and APCI. {_FORM}"
            )
        if model.name in weights:
            raise InputError(f"{model.name} is a member twice, perhaps under another of its names. List it once.")
        weights[model.name] = _weight(model.name, weight)
    if not weights:
        raise InputError(f"members is empty. {_FORM}")
    return weights
