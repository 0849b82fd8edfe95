"""Trend, heat and jump factors and their correlations, from rows of a sheet."""

import re
import unicodedata
from dataclasses import fields
from typing import Any

from xlmort.core.correlation import correlations_from_pairs
from xlmort.core.errors import InputError, collect_warnings, kind_of, warn
from xlmort.core.glossary import Text, say
from xlmort.data.readers.fields import Field, Kind
from xlmort.projection import HeatStress, Jump, Scenarios, Shift, Trend
from xlmort.projection.factors import TARGETS, Factor, Profile, changed
from xlmort.valuations.spec import Inputs, Sheet, blaming, rows_of

_KINDS: dict[str, tuple[type[Factor], tuple[str, ...]]] = {
    "jump": (Jump, ("probability", "size")),
    "trend": (Trend, ("drift", "volatility")),
    "heat": (HeatStress, ()),
    "shift": (Shift, ("size",)),
}


def _column(key: str, label: Text, help: Text, kind: Kind = "number", **options: Any) -> Field:
    return Field(key, label, kind, help=help, optional=True, **options)


FACTOR_COLUMNS = (
    Field("name", say("Name"), "text"),
    Field("kind", say("Kind"), "choice", choices=tuple(_KINDS)),
    _column("on", say("Adds to"), say("Blank: q for a jump or heat, otherwise log_m."), "choice", choices=TARGETS),
    _column(
        "ages",
        say("Ages @affected"),
        say("A range such as 65-120, or weights such as 60=0.5; 80=1. Blank: all ages, or for heat 65 and over."),
        "text",
    ),
    _column(
        "probability", say("Probability @event"), say("Jump: the chance in each year."), "percent", minimum=0, maximum=1
    ),
    _column("size", say("Size"), say("Jump or shift. A cure is negative.")),
    _column("size_sd", say("Size sd"), say("Jump. Blank: a fixed size.")),
    _column(
        "persistence",
        say("Persistence"),
        say("Jump. Blank: passing."),
        "choice",
        choices=("passing", "lasting", "decaying"),
    ),
    _column("duration", say("Duration @event"), say("Passing jump. Blank: 1 year.")),
    _column("half_life", say("Half-life"), say("Decaying jump. Blank: 1 year.")),
    _column("drift", say("Drift"), say("Trend: the mean yearly step.")),
    _column("volatility", say("Volatility"), say("Trend: the sd of a step. Heat: in degrees (blank: 2.26).")),
    _column("base", say("Base temperature"), say("Heat. Blank: 30.")),
    _column("warming", say("Warming"), say("Heat: degrees a year. Blank: 0.0325.")),
    _column("sensitivity", say("Sensitivity"), say("Heat: the rise for each degree and day. Blank: 0.000002.")),
    _column("days", say("Days"), say("Heat: the days of summer. Blank: 92.")),
    _column(
        "degrees",
        say("Degrees"),
        say("Heat: the excess over the base (if blank), or the yearly change."),
        "choice",
        choices=("excess", "change"),
    ),
    _column(
        "theta",
        say("Theta"),
        say("Moves a trend's steps, the temperature or a jump's size by so many sds. Blank: none."),
    ),
    _column(
        "priced_probability",
        say("Priced probability"),
        say("Jump: its chance under the wang_drift measure."),
        "percent",
        minimum=0,
        maximum=1,
    ),
)
CORRELATION_COLUMNS = (
    Field("first", say("First factor"), "text"),
    Field("second", say("Second factor"), "text"),
    Field("correlation", say("Correlation"), "number", minimum=-1, maximum=1),
    _column(
        "size_correlation",
        say("Correlation of sizes"),
        say("Two jumps, each with a size sd: between the sizes of their events in one year. Blank: 0."),
        minimum=-1,
        maximum=1,
    ),
)
FACTORS = Sheet(
    "factors",
    say("Factors"),
    "records",
    say("Optional. A row for each trend or catastrophe that adds to the model's mortality."),
    FACTOR_COLUMNS,
    optional=True,
)
CORRELATIONS = Sheet(
    "correlations",
    say("Correlations"),
    "records",
    say("Optional. A row for each pair of factors whose yearly shocks are correlated."),
    CORRELATION_COLUMNS,
    optional=True,
)


def _profile(text: str) -> Profile:
    plain = unicodedata.normalize("NFKC", text).replace(" ", "").replace("歳", "")
    if span := re.fullmatch(r"(\d+)(?:[-~〜–](\d+)|(\+|以上))?", plain):
        return int(span[1]), 200 if span[3] else int(span[2] or span[1])
    points = [re.fullmatch(r"(\d+)[=:](-?\d*\.?\d+)", part) for part in re.split("[;,、]", plain.strip(";,"))]
    weights = {int(point[1]): float(point[2]) for point in points if point}
    if len(weights) < len(points):
        raise InputError(f"The ages {text!r} cannot be read. Write a range, 65-120, or weights by age, 60=0.5; 80=1.")
    return weights


def _factor(row: dict[str, Any]) -> Factor:
    given = dict(row)
    kind = given.pop("kind")
    build, required = _KINDS[kind]
    known = {field.name for field in fields(build)} | ({"priced_probability"} if build is Jump else set())
    if stray := [key for key in given if key not in known]:
        raise InputError(f"A factor of the kind {kind} has no {stray[0]}. Clear that cell, or change the kind.")
    if missing := [key for key in required if key not in given]:
        raise InputError(f"A factor of the kind {kind} needs its {missing[0]}. Fill that cell.")
    given.pop("priced_probability", None)
    if "ages" in given:
        given["ages"] = _profile(given["ages"])
    return build(**given)


def factors_of(inputs: Inputs) -> tuple[list[Factor], Any]:
    """The factors, and their correlation matrix or None."""
    factors = []
    for row, place in rows_of(inputs, "factors"):
        try:
            with collect_warnings() as messages:
                factors.append(_factor(row))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        for message in messages:
            warn(f"{place}: {message}", kind_of(message))
    pairs = [(row["first"], row["second"], row["correlation"], place) for row, place in rows_of(inputs, "correlations")]
    if not pairs:
        return factors, None
    with blaming(inputs, "correlations"):
        if not factors:
            raise InputError("There are correlations but no factors. Clear them, or add the factors.")
        matrix = correlations_from_pairs(pairs, [factor.name for factor in factors])
        return _with_tied_sizes(factors, inputs), matrix


def _with_tied_sizes(factors: list[Factor], inputs: Inputs) -> list[Factor]:
    jumps = [factor.name for factor in factors if isinstance(factor, Jump)]
    pairs = [
        (row["first"], row["second"], row["size_correlation"], f"{place}, size_correlation, which is between jumps")
        for row, place in rows_of(inputs, "correlations")
        if row.get("size_correlation")
    ]
    if not pairs:
        return factors
    if len(jumps) < 2:
        raise InputError(f"{pairs[0][3]}: there are fewer than two jumps. Clear that cell.")
    rows = dict(zip(jumps, correlations_from_pairs(pairs, jumps).tolist(), strict=True))
    return [
        changed(each, size_correlation=dict(zip(jumps, rows[each.name], strict=True))) if each.name in rows else each
        for each in factors
    ]


def with_factors(scenarios: Scenarios, inputs: Inputs) -> Scenarios:
    factors, correlation = factors_of(inputs)
    with blaming(inputs, "factors"):
        return scenarios.with_factors(*factors, correlation=correlation) if factors else scenarios


def priced_probabilities(inputs: Inputs) -> dict[str, float]:
    return {
        row["name"]: row["priced_probability"] for row, _ in rows_of(inputs, "factors") if "priced_probability" in row
    }
