"""From an experience, or from deaths and exposures, to a smooth and closed life table."""

from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.core.advice import Remedy
from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import InputError, MethodWarning, NumericalError, PrecisionWarning, UnusedInputWarning, warn
from xlmort.data import LifeTable, MortalityData
from xlmort.data.axes import Bounds, bounds
from xlmort.data.readers.values import parse_sex
from xlmort.experience import smoothers
from xlmort.experience.adherence import adherence_tests, pooled_deviations
from xlmort.experience.expected_rates import ReferenceTables, name_of, q_by_age_and_year, report_uncovered
from xlmort.experience.graduated import Graduation
from xlmort.experience.smoothers import SmoothRatios
from xlmort.experience.study import Experience, Weight

GraduationMethod = Literal["whittaker", "gompertz", "percentage", "greville"]
METHODS = get_args(GraduationMethod)
_OPTIONS = {
    "whittaker": ("penalty", "order", "by_year", "relative"),
    "percentage": ("credibility",),
    "greville": ("terms",),
}
_MOST_CELLS = 5_000
_GREVILLE_DEATHS, _FEW_DEATHS, _MANY_YEARS, _OLD_AGE = 10, 100, 20, 85
# A graduation is called unfit only on strong evidence, since the chi-square test is an approximate one.
_UNFIT = 0.001


@dataclass(frozen=True)
class _Observed:
    """Deaths, exposures and the reference's mu by age and year. `claim` is the deaths' variance over their mean."""

    source: str
    ages: Ints
    years: Ints
    deaths: Floats
    exposures: Floats
    counts: Floats
    lives: Floats
    claim: Floats
    forces: Floats

    def rows(self, keep: Any) -> "_Observed":
        """From the first to the last age to keep."""
        found = np.flatnonzero(keep)
        names = ("ages", "deaths", "exposures", "counts", "lives", "claim", "forces")
        return replace(self, **{name: getattr(self, name)[found[0] : found[-1] + 1] for name in names})


def graduate(
    experience: Experience | MortalityData,
    reference: ReferenceTables | None = None,
    method: GraduationMethod = "whittaker",
    *,
    sex: str | None = None,
    weight: Weight | None = None,
    ages: Bounds | None = None,
    years: Bounds | None = None,
    credibility: bool | None = None,
    penalty: float | tuple[float, float] | None = None,
    order: int | None = None,
    by_year: bool | None = None,
    relative: bool | None = None,
    terms: int | None = None,
    year: int | None = None,
) -> Graduation:
    """A smooth life table from the deaths of one sex. `weight` is "amounts" by default, where there are any.

    "percentage" multiplies the reference's force of mortality by actual over expected, blended with 1 if `credibility`
    is True. "gompertz" gives the log of that ratio a level and a slope in age. "whittaker" smooths it by differences of
    an `order`, 2 by default, with a `penalty` that REML chooses; `by_year` smooths over calendar years too, and then
    `year` may choose the table's. Without a reference, or if `relative` is False, ln mu itself is smoothed.
    "greville" is the cubic moving average of the crude q, over 13 `terms` by default.

    Outside the `ages` that are fitted, the table keeps the ratio to the reference that it has at the nearest of them.

    >>> import xlmort as xm
    >>> from xlmort.valuations.sample_fund import END, START, reference_tables, simulated_history
    >>> study = xm.read_experience(simulated_history(), start=START, end=END, revalue=False)
    >>> result = xm.graduate(study, reference_tables(), "percentage", sex="male")
    >>> print(result.weight, result.year, 0.7 < result.parameters["ratio"] < 0.85)
    amounts 2021 True
    """
    name, sex = checks.choice("method", method, METHODS), parse_sex(sex)
    given = {"credibility": credibility, "penalty": penalty, "order": order, "by_year": by_year, "relative": relative}
    options = _options(name, given | {"terms": terms})
    if reference is None and (name == "percentage" or options.get("relative")):
        raise InputError("A percentage, or any relative graduation, needs a reference. Give a life table as one.")
    study, seen, sex, by = _observed(experience, sex, weight, ages, years)
    if reference is not None:
        seen = _with_reference(seen, reference, sex)
    if name == "greville":
        seen = _for_greville(seen, options.get("terms", 13), bounds("ages", ages))
    in_years = bool(options.get("by_year"))
    centre = _centre(seen)
    year = _year(seen, centre, year, in_years, chosen=years is not None)
    # The reference's own trend carries each year's exposure to the table's year.
    standard = _reference_q(reference, sex, year)
    force = _force_at(standard, seen.ages, name_of(reference, sex))
    is_relative = name != "greville" and options.get("relative", True)
    base = seen.exposures * seen.forces / (1.0 if is_relative else force[:, None])
    base = seen.exposures if in_years and not is_relative else base
    deaths = seen.deaths
    if not in_years:
        deaths, base = deaths.sum(axis=1, keepdims=True), base.sum(axis=1, keepdims=True)
    column = int(year - seen.years[0]) if in_years else 0
    smooth = _smooth(name, seen, deaths, base, options, column)
    ratios = smooth.logs[:, column] - (0.0 if is_relative else np.log(force))
    source = f"{seen.source}, graduated by {by} ({name})"
    table = _table(ratios, seen.ages, standard, source + f" on {name_of(reference, sex)}" * (reference is not None))
    fitted = base * np.exp(smooth.logs)
    variance = fitted * seen.claim[:, None]
    tests = adherence_tests(
        *pooled_deviations(*(each.T.ravel() for each in (deaths, fitted, variance))), smooth.dimension
    )
    surface = np.exp(smooth.logs) * (seen.forces if is_relative else 1.0)
    index = pd.Index(seen.ages, name="age")
    result = Graduation(
        table,
        name,
        by,
        sex,
        year,
        centre,
        (int(seen.ages[0]), int(seen.ages[-1])),
        float(seen.counts.sum()),
        smooth.dimension,
        smooth.parameters,
        _loadings(smooth.covariance, seen.ages, table.ages),
        _deviations(seen, fitted.sum(axis=1), force * np.exp(ratios)).set_axis(index),
        tests,
        standard,
        pd.DataFrame(surface, index, pd.Index(seen.years, name="year")) if in_years else None,
    )
    _warn_of_doubts(result, seen)
    if study is not None and study.has_amounts and by == "lives":
        part = study.select(ages=result.ages)
        part._warn_if_amounts_differ(part.compare_weights(table if reference is None or sex == "total" else reference))
    return result


def _options(method: str, given: dict[str, Any]) -> dict[str, Any]:
    """Those that the method takes, checked."""
    options = {}
    for name, value in given.items():
        if value is not None and name not in _OPTIONS.get(method, ()):
            warn(f"{name} does not apply to the method {method}, and was not used.", UnusedInputWarning)
        elif value is not None:
            options[name] = checks.flag(name, value) if name in ("credibility", "by_year", "relative") else value
    if "order" in options:
        options["order"] = checks.whole("order", options["order"], 1, 4)
    if "terms" in options:
        options["terms"] = checks.whole("terms", options["terms"], 5, 23)
        if options["terms"] % 2 == 0:
            raise InputError(f"terms must be odd, such as 9 or 13; not {options['terms']}.")
    if "penalty" in options:
        values = [checks.number("penalty", each, above=0) for each in np.ravel(options["penalty"]).tolist()]
        if len(values) != 1 + bool(options.get("by_year")):
            raise InputError("penalty must be one number, or with by_year a pair: for age, then for year.")
        options["penalty"] = np.array(values)
    return options


def _observed(
    experience: Any, sex: str | None, weight: str | None, ages: Bounds | None, years: Bounds | None
) -> tuple[Experience | None, _Observed, str, str]:
    """The part of the study if there is one, its sums, their sex and their weight."""
    study = None
    if isinstance(experience, Experience):
        if experience.decrement != "death":
            raise InputError("A graduation gives a life table, but the study is of lapses. Read its deaths instead.")
        study = experience._of_one_sex(sex).select(ages=ages, years=years)
        power = study._power(weight or ("amounts" if study.has_amounts else "lives"))
        data, claim = study._by_age_and_year(power)
        counted, sex = study._by_age_and_year(0)[0], sex or study.sexes[0]
    elif isinstance(experience, MortalityData):
        if experience.death_values is None:
            raise InputError(f"{experience.source or 'The data'} has rates alone. Give deaths and exposures.")
        if checks.choice("weight", weight or "lives", get_args(Weight)) != "lives":
            raise InputError("Deaths and exposures have no amounts. Graduate the records, or leave weight out.")
        stated = experience.reading and experience.reading.sex
        if sex and stated and sex != stated:
            raise InputError(f"{experience.source} was read for the sex {stated}, not {sex}. Read it for that sex.")
        data = experience.select(ages, years)
        if data.open_age is not None and len(data.ages) > 1:
            data = data.select((None, data.open_age - 1))
        data.require_single_ages("a graduation")
        counted, power, claim, sex = data, 0, np.ones(len(data.ages)), sex or stated or "total"
    else:
        raise InputError(f"Give an Experience, or deaths and exposures as MortalityData; not {experience!r:.60}.")
    known = np.isfinite(data.rate_values)
    parts = (data.death_values, data.exposure_values, counted.death_values, counted.exposure_values)
    deaths, exposures, counts, lives = (np.where(known, np.asarray(each), 0.0) for each in parts)
    source = data.source or "The data"
    if not deaths.any():
        raise InputError(f"{source} has no deaths in the ages and years chosen, so there is nothing to graduate.")
    seen = _Observed(source, data.ages, data.years, deaths, exposures, counts, lives, claim, np.ones(deaths.shape))
    return study, seen.rows(exposures.any(axis=1)), sex, get_args(Weight)[power]


def _with_reference(seen: _Observed, reference: Any, sex: str) -> _Observed:
    """With the reference's mu, and without the cells that it has none for."""
    ages, values = q_by_age_and_year(reference, sex, seen.years)
    q = pd.DataFrame(values, ages).reindex(seen.ages).to_numpy()
    covered = (q > 0) & (q < 1)
    if (out := ~covered & (seen.exposures > 0)).any():
        rows, columns = np.nonzero(out)
        sums = seen.counts[out].sum(), seen.lives[out].sum()
        report_uncovered(seen.source, seen.ages[rows], seen.years[columns], *sums, not seen.deaths[covered].any())
    kept: dict[str, Any] = {name: getattr(seen, name) * covered for name in ("deaths", "exposures", "counts", "lives")}
    seen = replace(seen, forces=-np.log1p(-np.where(covered, q, np.nan)), **kept)
    seen = seen.rows(seen.exposures.any(axis=1))
    return replace(seen, forces=np.nan_to_num(seen.forces))


def _for_greville(seen: _Observed, terms: int, chosen: tuple[int | None, int | None]) -> _Observed:
    """A moving average needs deaths at every age. Unless the user set them, the ends go where those run out."""
    enough = (seen.deaths.sum(axis=1) >= _GREVILLE_DEATHS * seen.claim) & (seen.ages > 0)
    kept = seen
    if enough.any():
        first, last = seen.ages[enough][[0, -1]]
        kept = seen.rows((seen.ages >= (first if chosen[0] is None else 0)) & (seen.ages <= (chosen[1] or last)))
    if len(kept.ages) < terms or not kept.exposures.any(axis=1).all() or (not enough.any() and None in chosen):
        raise InputError(
            f"{seen.source}: Greville's formula needs {terms} ages in a row with exposure, and about "
            f"{_GREVILLE_DEATHS} deaths at each.",
            Remedy("Use another method", {"method": "whittaker"}, "Use the method whittaker."),
        )
    if len(kept.ages) < len(seen.ages):
        warn(
            f"{seen.source}: Greville's formula was applied to the ages {kept.ages[0]}-{kept.ages[-1]}, between the "
            f"first and the last from age 1 that have {_GREVILLE_DEATHS} deaths. The other ages' "
            f"{seen.counts.sum() - kept.counts.sum():,.0f} deaths were not used.",
            MethodWarning,
            Remedy("Confirm it", {"ages": (int(kept.ages[0]), int(kept.ages[-1]))}),
        )
    return kept


def _centre(seen: _Observed) -> float:
    """Each year counts by its exposure at the pooled rates, so that chance in its own deaths does not move it."""
    exposures = seen.exposures.sum(axis=1)
    by_year = (seen.deaths.sum(axis=1) / np.where(exposures > 0, exposures, 1.0)) @ seen.exposures
    return float(by_year @ (seen.years + 0.5) / by_year.sum())


def _year(seen: _Observed, centre: float, year: int | None, in_years: bool, chosen: bool) -> int:
    if in_years and year is not None:
        return checks.whole("year", year, int(seen.years[0]), int(seen.years[-1]))
    if year is not None:
        warn(f"Without by_year the table is for {int(centre)}, so year was not used.", UnusedInputWarning)
    if not in_years and not chosen and seen.exposures.any(axis=0).sum() > _MANY_YEARS:
        warn(
            f"{seen.source}: all the years {seen.years[0]}-{seen.years[-1]} were pooled, so the table is for "
            f"{int(centre)}.",
            MethodWarning,
            Remedy("Choose recent ones", {"years": (int(seen.years[-5]), int(seen.years[-1]))}, "Choose recent ones."),
        )
    return int(centre)


def _reference_q(reference: Any, sex: str, year: int) -> pd.Series | None:
    """That of one year. Observed rates end before the first old age that has none."""
    if reference is None:
        return None
    ages, q = q_by_age_and_year(reference, sex, np.array([year]))
    return pd.Series(q[:, 0], pd.Index(ages, name="age"), name="q")[np.cumsum((ages > _OLD_AGE) & ~(q[:, 0] > 0)) == 0]


def _force_at(standard: pd.Series | None, ages: Ints, name: str) -> Floats:
    if standard is None:
        return np.ones(len(ages))
    q = standard.reindex(ages).to_numpy()
    if (bad := ~((q > 0) & (q < 1))).any():
        raise InputError(f"{name} has no rate above 0 at age {ages[bad][0]}. Choose other ages, or a smooth reference.")
    return -np.log1p(-q)


def _smooth(
    method: str, seen: _Observed, deaths: Floats, base: Floats, options: dict[str, Any], column: int
) -> SmoothRatios:
    unit = float(deaths.sum(axis=1) @ seen.claim / deaths.sum())
    deaths, base, dispersion = deaths / unit, base / unit, seen.claim / unit
    if method == "percentage":
        return smoothers.fit_percentage(deaths[:, 0], base[:, 0], dispersion, options.get("credibility", False))
    if method == "greville":
        return smoothers.fit_greville(deaths[:, 0], base[:, 0], dispersion, seen.ages, options.get("terms", 13))
    order = options.get("order", 2)
    simpler = Remedy("Take a percentage of a reference", {"method": "percentage"}, "Take a percentage of a reference.")
    if deaths.any(axis=1).sum() <= order:
        raise InputError(f"{seen.source}: the method {method} needs deaths at {order + 1} ages or more.", simpler)
    if method == "gompertz":
        return smoothers.fit_gompertz(deaths[:, 0], base[:, 0], dispersion, seen.ages)
    if options.get("by_year") and deaths.any(axis=0).sum() <= order:
        raise InputError(f"{seen.source}: by_year needs deaths in {order + 1} years or more. Leave it out.")
    if deaths.size > _MOST_CELLS:
        raise InputError(
            f"by_year takes {_MOST_CELLS:,} cells at most, not {deaths.size:,}. Choose fewer ages or years."
        )
    try:
        return smoothers.fit_whittaker(deaths, base, dispersion, order, options.get("penalty"), column)
    except np.linalg.LinAlgError:
        problem = f"{seen.source}: the deaths are too few for this order, or the penalty is too extreme."
        raise NumericalError(problem, simpler) from None


def _table(ratios: Floats, ages: Ints, standard: pd.Series | None, source: str) -> LifeTable:
    """The reference, or else a mu of 1 at the fitted ages, times the ratios; closed."""
    if standard is None:
        q = pd.Series(-np.expm1(-np.exp(ratios)), ages)
    else:
        with np.errstate(divide="ignore"):
            q = -np.expm1(np.log1p(-standard) * np.exp(np.interp(standard.index, ages, ratios)))
    # A q that rounds to 1 ends the table.
    table = LifeTable(q[(q == 1).cumsum().shift(fill_value=0) == 0], source)
    if table.closed:
        return table
    if table.ages[-1] < _OLD_AGE:
        warn(
            f"{source} has rates only to age {table.ages[-1]}, so the rest is Kannisto's law, fitted to the last 20. "
            "For values for life, give a reference that covers old age.",
            MethodWarning,
        )
    return table.close()


def _loadings(covariance: Floats, fitted: Ints, ages: Ints) -> pd.DataFrame:
    """The principal components of the correlations, but for those that add under a millionth to any age's variance."""
    errors = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(errors, errors))
    parts = vectors * np.sqrt(np.maximum(values, 0))
    parts = parts[:, np.cumsum(parts**2, axis=1).max(axis=0) > 1e-6][:, ::-1]
    parts *= np.where(parts[0] < 0, -1, 1) * errors[:, None]
    rows = np.clip(ages, fitted[0], fitted[-1]) - fitted[0]
    return pd.DataFrame(parts[rows], pd.Index(ages, name="age"), pd.RangeIndex(1, parts.shape[1] + 1, name="factor"))


def _deviations(seen: _Observed, fitted: Floats, force: Floats) -> pd.DataFrame:
    actual, known = seen.deaths.sum(axis=1), np.where(fitted > 0, fitted, np.nan)
    columns = {"count": seen.counts.sum(axis=1), "exposure": seen.exposures.sum(axis=1), "actual": actual}
    columns |= {"fitted": fitted, "deviation": (actual - fitted) / np.sqrt(known * seen.claim)}
    return pd.DataFrame(columns | {"crude": -np.expm1(-force * actual / known)})


def _warn_of_doubts(result: Graduation, seen: _Observed) -> None:
    worth = float((seen.deaths.sum(axis=1) / seen.claim).sum())
    if worth < _FEW_DEATHS and "credibility" not in result.parameters:
        warn(
            f"{seen.source}: on {result.count:,.0f} deaths the level of the table has a standard error of "
            f"{worth**-0.5:.0%}.",
            PrecisionWarning,
            Remedy("Lean on a reference", {"method": "percentage", "credibility": True}, "Lean on a reference."),
        )
    statistic, freedom, p_value = result.tests.loc["chi_square"]
    if p_value < _UNFIT:
        warn(
            f"{seen.source}: the graduation departs from the deaths by more than chance (chi-square {statistic:,.1f} "
            f"on {freedom:.1f} degrees of freedom), so its standard errors are too small. See its deviations by age.",
            MethodWarning,
        )
