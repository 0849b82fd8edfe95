"""Which members of an ensemble are fit to keep, and how their verdicts and warnings become the ensemble's."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from xlmort.core.checks import Floats
from xlmort.core.errors import InputError, MethodWarning, NumericalError, collect_warnings, kind_of, warn
from xlmort.core.glossary import Text, say, verbatim
from xlmort.projection.assumptions import Assumptions
from xlmort.projection.plausibility import LIFETIME, Verdict, unreported, worst
from xlmort.projection.point_fit import Fit

T = TypeVar("T")

# Deaths a year. At half this number, chance adds over half to an annuity's margin: see docs/ensemble.md.
_FEW_DEATHS = 10_000
# A member's share of the paths is reported when it is this far from its weight.
_ROUNDING = 0.02


def _names(message: str, member: str) -> bool:
    return bool(re.search(rf"(?<![\w-]){re.escape(member)}(?![\w*-])", message))


def _pass_on(notes: Mapping[str, list[str]]) -> None:
    """Each warning once. One that only some members gave says which."""
    for message in dict.fromkeys(message for own in notes.values() for message in own):
        givers = [name for name, own in notes.items() if message in own]
        if len(givers) == len(notes) or all(_names(message, name) for name in givers):
            warn(message)
        else:
            warn(f"In the ensemble's {', '.join(givers)}: {message}", kind_of(message))


def of_each(members: Mapping[str, Fit], work: Callable[[Fit], T]) -> list[T]:
    """The `work` on each member. Its warnings are passed on, but for the verdicts, which the caller joins."""
    found, notes = [], {}
    for name, fit in members.items():
        with collect_warnings() as notes[name], unreported():
            found.append(work(fit))
    _pass_on(notes)
    return found


def joint_verdict(verdicts: list[Verdict]) -> Verdict:
    """Paths follow every member, so the first to fail gives the verdict."""
    verdict = worst(verdicts)
    if not verdict.plausible:
        return verdict
    words = say(
        "Up to {last}, each member of the ensemble is in keeping with its own past pace.", last=verdict.last_year
    )
    return replace(verdict, reason=words)


def _by_cause(errors: Mapping[str, Exception]) -> list[tuple[list[str], str]]:
    """The members whose errors differ only in their own names, with the first's words."""
    causes: dict[str, tuple[list[str], str]] = {}
    for name, error in errors.items():
        causes.setdefault(str(error).replace(f" {name}", " ", 1), ([], str(error)))[0].append(name)
    return list(causes.values())


def sound_members(
    makers: Mapping[str, Callable[[], Any]], assumptions: Assumptions, screened: bool
) -> tuple[dict[str, Fit], dict[str, Text]]:
    """The fits that can be projected, and why each of the others is dropped. It warns of those.

    With `screened`, one that is implausible over a pensioner's lifetime is dropped too, unless all are. Where none
    converges they all stay, so that the ensemble is unconverged as a single model would be.
    """
    fits, notes, errors, implausible = {}, {}, {}, {}
    for name, make in makers.items():
        try:
            with collect_warnings() as notes[name], unreported():
                fit = Fit.of(make())
            with collect_warnings():
                verdict = fit._verdict(LIFETIME if screened else 1, assumptions)
        except (InputError, NumericalError) as error:
            errors[name] = error
            continue
        fits[name] = fit
        if screened and fit.converged and not verdict.plausible:
            implausible[name] = verdict
    for name, fit in list(fits.items()) if any(each.converged for each in fits.values()) else ():
        try:
            fit.require_converged()
        except NumericalError as error:
            errors[name] = error
            del fits[name]
    if not fits:
        if len({str(error) for error in errors.values()}) == 1:
            raise next(iter(errors.values()))
        listed = " ".join(f"{', '.join(names)}: {cause}" for names, cause in _by_cause(errors))
        raise InputError(f"No member of the ensemble could be fitted. {listed}")
    implausible = implausible if len(implausible) < len(fits) else {}
    fits = {name: fit for name, fit in fits.items() if name not in implausible}
    _pass_on({name: notes[name] for name in fits})
    if errors or implausible:
        left = f"{', '.join(fits)} alone, and so has no model risk" if len(fits) == 1 else ", ".join(fits)
        why = [
            f"{', '.join(names)} {'are' if names[1:] else 'is'} dropped: {cause}" for names, cause in _by_cause(errors)
        ]
        why += [f"{name} is dropped, as implausible from {each.fails_from} on." for name, each in implausible.items()]
        warn(f"The ensemble rests on {left}. {' '.join(why)}", MethodWarning)
    reasons = {name: verbatim(str(error)) for name, error in errors.items()}
    return fits, reasons | {name: each.reason for name, each in implausible.items()}


def warn_of_few_deaths(fit: Fit) -> None:
    """The members take the chance in a small population's deaths for shocks that last, and refits add to it."""
    if (deaths := fit.data.death_values) is None:
        return
    if (yearly := np.nansum(deaths[:, np.isin(fit.data.years, fit.fitted_years)], axis=0).mean()) < _FEW_DEATHS:
        warn(
            f"The data have about {float(f'{yearly:.2g}'):,.0f} deaths a year, and the ensemble takes the chance in so "
            "few for lasting change. Its ranges and VaR are then too wide, and an annuity's mean over its paths too "
            "low. Fit these lives as a portfolio, over a larger population's ensemble.",
            MethodWarning,
        )


def warn_of_rounding(names: list[str], weights: Floats, shares: Floats) -> None:
    """`shares` are those of the paths, which take whole refits."""
    gaps = np.abs(shares - weights)
    if gaps[place := int(gaps.argmax())] > _ROUNDING:
        warn(
            f"Paths and intervals give {names[place]} a weight of {shares[place]:.0%} in place of "
            f"{weights[place]:.0%}, since each member takes whole refits. Raise bootstrap, or set it to 0.",
            MethodWarning,
        )
