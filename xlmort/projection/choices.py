"""What can be done about unusual last years, and what each choice is worth."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.core.errors import InputError, collect_warnings, kind_of, warn
from xlmort.core.keywords import DEFAULT, checked_keywords, given
from xlmort.data import MortalityLaw, YieldCurve, as_curve
from xlmort.data.axes import spans
from xlmort.data.readers.values import MAX_AGE
from xlmort.models.options import Years, year_list
from xlmort.projection.assumptions import ASSUMPTIONS, JumpOff, ProjectionOptions
from xlmort.projection.diagonal import DateLike, checked_date
from xlmort.projection.ensemble import Ensemble
from xlmort.projection.fits import fit_relative
from xlmort.projection.fitted import FittedModel
from xlmort.projection.plausibility import END_OF_LIFE, PENSION_AGE, report, unreported
from xlmort.projection.point_fit import Fit
from xlmort.projection.unusual import left_out_last, recent_spell, unwatched

HALF_LIVES = (1.0, 3.0, 10.0)
ABOUT_A_CHOICE = "For the choice with"


def years_in_question(fit: FittedModel) -> list[int]:
    """The unusual years at the end of the data, and the last years that the fit leaves out. A spread's reference's."""
    base = fit.reference or fit
    observed = base.data.years[(base.data.rate_values > 0).any(axis=0)]
    return sorted({*recent_spell(base), *np.intersect1d(left_out_last(base), observed).tolist()})


def _refitted(fit: FittedModel, years: Sequence[int], keep: bool) -> FittedModel:
    """With these years in the fit or out of it, and its other years as they are."""
    reference = None if fit.reference is None else _refitted(fit.reference, years, keep)
    # A mixture's members are all fitted with the same options.
    own: Any = fit._first if isinstance(fit, Ensemble) else fit
    now = {*(own.settings.exclude_years if isinstance(own, Fit) else fit._options.get("exclude_years") or ())}
    wanted = sorted(now - {*years} if keep else now | ({*years} & {*fit.data.years.tolist()}))
    if {*wanted} == now and reference is fit.reference:
        return fit
    if isinstance(fit, Fit):
        return Fit.solved(fit.data, fit.model, replace(fit.settings, exclude_years=wanted), cast(Any, reference))
    if reference is not None:
        return fit_relative(reference, fit.data, own.model, clip=own.settings.clip, exclude_years=wanted)
    return fit._fit(fit.data, fit.name, {**fit._options, "exclude_years": wanted})


def _tried(fit: FittedModel, years: Sequence[int], keep: bool) -> FittedModel:
    """Its warnings say which choice they are about, since it is not the caller's own fit."""
    with collect_warnings() as messages:
        refitted = _refitted(fit, years, keep)
    for message in messages:
        warn(f"{ABOUT_A_CHOICE} {spans(years)} {'kept' if keep else 'left out'}: {message}", kind_of(message))
    return refitted


def _half_lives(asked: Any) -> list[float]:
    listed = HALF_LIVES if asked is None else np.ravel(np.array(asked, dtype=object))
    return sorted({checks.number("excess_half_life", each, 0) for each in listed})


@checked_keywords
def excess_choices(  # type: ignore[misc]
    fit: FittedModel,
    age: float = PENSION_AGE,
    rate: float | YieldCurve = 0.015,
    *,
    years: Years | None = None,
    excess_half_life: float | Sequence[float] | None = None,
    date: DateLike | None = None,
    closure: str | MortalityLaw = "kannisto",
    jump_off: JumpOff = DEFAULT,
    **keywords: Unpack[ProjectionOptions],
) -> pd.DataFrame:
    """A life's value with unusual `years` "kept" in the fit, "left_out", or left out with their excess "fading".

    By default the years are the unusual ones at the end of the data, with any last years that the fit leaves out. If
    they end the data, there is a row for each `excess_half_life`: by default 1, 3 and 10 years.

    The life is aged `age` at the `date`. Each row has its cohort life expectancy, its annuity of 1 a year in arrears at
    `rate`, the annuity's change from the first row, and whether the projection is plausible. The other options are
    those of `FittedModel.forecast`.

    >>> import xlmort as xm
    >>> fit = xm.fit(xm.read_mortality("soa:1501", ages=(60, 99), years=(1988, 2007)), method="svd")
    >>> xm.excess_choices(fit, years="2006-2007", excess_half_life=2).index.tolist()
    ['kept', 'left_out', 'fading']
    """
    assumptions = given(locals(), [name for name in ASSUMPTIONS if name != "excess_half_life"])
    if not isinstance(fit, FittedModel):
        raise InputError(f"excess_choices needs the fit of one population, not a {type(fit).__name__}.")
    base, half_lives, curve = fit.reference or fit, _half_lives(excess_half_life), as_curve(rate)
    if any(isinstance(each, Fit) and each.solution.stated is not None for each in (fit, base)):
        raise InputError("Each choice is fitted anew, and a fit's block does not hold its data. Give the data too.")
    chosen, last = years_in_question(fit) if years is None else year_list(years), int(base.data.years[-1])
    if not chosen:
        raise InputError(
            f"The years up to {last} are not unusual, and the fit leaves none of the last ones out. Give the years to "
            f'try, such as "{last - 1}-{last}".'
        )
    if outside := set(chosen) - set(base.data.years.tolist()):
        raise InputError(f"years has {spans(outside)}, and the data are for {spans(base.data.years)}. Keep to those.")
    kept, left_out = (_tried(fit, chosen, keep) for keep in (True, False))
    choices: list[tuple[str, FittedModel, float | None]] = [("kept", kept, None), ("left_out", left_out, None)]
    if len(left_out_last(left_out.reference or left_out)) or excess_half_life is not None:
        choices += [("fading", left_out, each) for each in half_lives]

    # One forecast reaches the end of every table, and is judged on the years that the life can live.
    start, age = checked_date(date or f"{last + 1}-01-01", last + 1).year, checks.number("age", age, 0, MAX_AGE)
    horizon = min(start - last + MAX_AGE - int(age), checks.MAX_HORIZON)

    def row(fitted: FittedModel, half_life: float | None) -> tuple[float, float, bool]:
        fitted.require_converged()
        with unwatched(), unreported():
            forecast = fitted.forecast(horizon, excess_half_life=half_life, **assumptions)
        if fails := forecast.verdict.fails_by(start + END_OF_LIFE - int(age) - 1):
            report(forecast.verdict)
        alive = forecast.survival(age, closure=closure, date=date)
        expectancy = forecast.life_expectancy(age, None, "cohort", closure, date=date)
        return expectancy, float(alive.to_numpy() @ curve.discount(alive.index.to_numpy())), not fails

    rows = [(spans(chosen), np.nan if each is None else each, *row(fitted, each)) for _, fitted, each in choices]
    index = pd.Index([name for name, *_ in choices], name="choice")
    table = pd.DataFrame(rows, index, ["years", "half_life", "life_expectancy", "annuity", "plausible"])
    table.insert(4, "change", table["annuity"] / table["annuity"].iloc[0] - 1)
    return table
