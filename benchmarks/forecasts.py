"""How each model's forecasts turned out, 10 and 20 years on. `python -m benchmarks.forecasts` prints the tables.

Each sex of six countries is fitted at ages 55-94, on up to 30 years that end in 1979, 1984, ..., 2009.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import xlmort as xm
from benchmarks.harness import SHARED
from xlmort.core.errors import collect_warnings
from xlmort.projection.ensemble_members import USUAL_MEMBERS
from xlmort.projection.fits import MODEL_NAMES

AGES, ORIGINS, HORIZONS = (55, 94), range(1979, 2010, 5), (10, 20)
MOST_YEARS, FEWEST_YEARS, LAST_TARGET, TAIL = 30, 9, 2019, 0.025
# The models that keep a level for each age, so that a projection starts from the last rates.
CANDIDATES = ("M1", "LC2", "M2", "M3", "M5*", "M6*", "M7*", "M6**", "APCI")


class Outlook(NamedTuple):
    """ln m by age and horizon: the forecast, and the ends of its 95% interval."""

    centre: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class Case:
    country: str
    whole: xm.MortalityData
    origin: int

    def past(self, ages: tuple[int, int] = AGES) -> xm.MortalityData:
        return self.whole.select(ages, (max(self.origin - MOST_YEARS + 1, self.whole.years[0]), self.origin))

    @property
    def outcome(self) -> np.ndarray:
        """ln m by age and horizon, and NaN for a year that is not a target."""
        rates = self.whole.rates.loc[AGES[0] : AGES[1], :LAST_TARGET]
        return np.log(rates.reindex(columns=np.add(self.origin, HORIZONS)).to_numpy())


def populations() -> Iterator[tuple[str, xm.MortalityData]]:
    data = SHARED / "data"
    states = pd.read_csv(data / "subpopulation" / "australia_states_1971-2020.csv")
    nation = states.groupby(["sex", "year", "age"], as_index=False)[["deaths", "exposure"]].sum()
    for sex in ("male", "female"):
        for country, stem in (("Japan", "japan/JMD_00_"), ("France", "hmd/FRATNP."), ("UK", "hmd/GBR_NP.")):
            deaths, exposures = (data / f"{stem}{kind}_1x1.txt" for kind in ("Deaths", "Exposures"))
            yield country, xm.read_mortality(deaths=deaths, exposures=exposures, sex=sex)
        rates, exposures = (data / "hmd" / f"DNK.{kind}_1x1.txt" for kind in ("Mx", "Exposures"))
        yield "Denmark", xm.read_mortality(rates=rates, exposures=exposures, sex=sex)
        yield "Australia", xm.read_mortality(nation, sex=sex)
    yield "US", xm.read_mortality(data / "hmd" / "USA.mltper_1x1.txt")


def cases() -> list[Case]:
    with collect_warnings():
        found = list(populations())
    return [
        Case(country, data, origin)
        for (country, data), origin in itertools.product(found, ORIGINS)
        if origin - data.years[0] + 1 >= FEWEST_YEARS
    ]


def _outlook(forecast: xm.Forecast) -> Outlook:
    def cells(frame: pd.DataFrame) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(frame.loc[AGES[0] : AGES[1]].to_numpy()[:, np.subtract(HORIZONS, 1)])

    centre = cells(forecast.rates)
    return Outlook(
        centre, *([centre * np.nan] * 2 if forecast.predictor_sd is None else map(cells, forecast.interval()))
    )


def fitted(data: xm.MortalityData, model: str, **options: Any) -> xm.FittedModel:
    """With the model's defaults, but for 3 clipped cohorts and a shorter Bayesian chain."""
    usual = {"clip": 3, "draws": 2000, "burn_in": 500}
    return xm.fit(data, model, **{k: v for k, v in usual.items() if k in xm.family_of(model).options} | options)


def by_model(model: str, case: Case, ages: tuple[int, int] = AGES, **assumptions: Any) -> Outlook:
    return _outlook(fitted(case.past(ages), model).forecast(max(HORIZONS), **assumptions))


def _about(centre: np.ndarray, sd: np.ndarray, freedom: int) -> Outlook:
    reach = stats.t.isf(TAIL, freedom) * sd
    return Outlook(centre, centre - reach, centre + reach)


def straight_line(case: Case) -> Outlook:
    """Least squares through each age's ln m, with the regression's prediction interval."""
    logs = np.log(case.past().rate_values)
    count = logs.shape[1]
    time = np.arange(count) - (count - 1) / 2
    level, slope, ahead = logs.mean(axis=1, keepdims=True), logs @ time[:, None] / (time @ time), time[-1] + HORIZONS
    variance = ((logs - level - slope * time) ** 2).sum(axis=1, keepdims=True) / (count - 2)
    return _about(level + slope * ahead, np.sqrt(variance * (1 + 1 / count + ahead**2 / (time @ time))), count - 2)


def random_walk(case: Case) -> Outlook:
    """Each age's ln m on its own, with a drift and the error in it."""
    logs, steps = np.log(case.past().rate_values), np.array(HORIZONS)
    changes = np.diff(logs)
    count, sd = changes.shape[1], changes.std(axis=1, ddof=1, keepdims=True)
    centre = logs[:, -1:] + changes.mean(axis=1, keepdims=True) * steps
    return _about(centre, sd * np.sqrt(steps + steps**2 / count), count - 1)


def scores(rule: Callable[[Case], Outlook], studied: list[Case]) -> pd.DataFrame:
    """A row for each case and horizon. The error is the root mean square over the ages."""
    rows = []
    for case in studied:
        with collect_warnings():
            (centre, lower, upper), seen = rule(case), case.outcome
        missed = np.maximum(lower - seen, 0) + np.maximum(seen - upper, 0)
        own = {
            "error": np.sqrt(np.mean((centre - seen) ** 2, axis=0)),
            "bias": np.mean(centre - seen, axis=0),
            "coverage": np.where(np.isnan(missed), np.nan, missed == 0).mean(axis=0),
            "interval score": np.mean(upper - lower + missed / TAIL, axis=0),
        }
        rows.append(pd.DataFrame({"country": case.country, "horizon": HORIZONS, **own})[np.isfinite(seen[0])])
    return pd.concat(rows)


def _members(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Each candidate's ln m at the longer horizon, and whether an ensemble would keep it."""
    centres, kept = [], []
    for model in CANDIDATES:
        fit = fitted(case.past(), model)
        assumptions = {"cohort_order": (1, 1, 0)} if "cohort_order" in fit.family.assumptions else {}
        centres.append(_outlook(fit.forecast(max(HORIZONS), **assumptions)).centre[:, -1])
        kept.append(fit.converged and fit.verdict(**assumptions).plausible)
    return np.array(centres), np.array(kept)


def leaving_each_out(studied: list[Case]) -> pd.DataFrame:
    """For each country, the four or five candidates that serve the others best, and their error in it."""
    studied = [case for case in studied if np.isfinite(case.outcome[0, -1])]
    with collect_warnings():
        members = list(map(_members, studied))
    choices = [list(each) for size in (4, 5) for each in itertools.combinations(range(len(CANDIDATES)), size)]
    errors = pd.DataFrame(
        [np.sqrt(np.mean((centres[some][kept[some]].mean(axis=0) - outcome) ** 2)) for some in choices]
        for (centres, kept), outcome in zip(members, (case.outcome[:, -1] for case in studied), strict=True)
    )
    countries, rows = np.array([case.country for case in studied]), {}
    for country in dict.fromkeys(countries.tolist()):
        best = errors[countries != country].mean().idxmin()
        chosen = ", ".join(CANDIDATES[place] for place in choices[best])
        rows[country] = chosen, errors.loc[countries == country, best].mean(), (countries == country).sum()
    return pd.DataFrame.from_dict(rows, "index", columns=["chosen", "error", "cases"])


def _print_row(*cells: Any) -> None:
    print("|", " | ".join(str(cell) for cell in cells), "|", flush=True)


def _cells(found: pd.DataFrame) -> list[str]:
    means = found.groupby("horizon").mean(numeric_only=True)
    forms = {"error": ".3f", "bias": "+.3f", "coverage": ".0%", "interval score": ".2f"}
    return [
        "" if np.isnan(value := means.loc[horizon, name]) else format(value, form)
        for horizon in HORIZONS
        for name, form in forms.items()
    ]


def main() -> None:
    studied = cases()
    rules = {model: partial(by_model, model) for model in ("ensemble", *MODEL_NAMES)}
    rules["M1 with trend risk"] = partial(by_model, "M1", drift_uncertainty=True)
    rules |= {f"{model} fitted to 20-100": partial(by_model, model, ages=(20, 100)) for model in ("ensemble", "M1")}
    rules |= {"A straight line through each age": straight_line, "A random walk for each age": random_walk}
    names = [f"{name}, {horizon}" for horizon in HORIZONS for name in ("Error", "Bias", "Covered", "Interval score")]
    _print_row("Model", *names)
    _print_row("---", *["--:"] * len(names))
    found = {}
    for name, rule in rules.items():
        found[name] = scores(rule, studied)
        _print_row(name.replace("*", r"\*"), *_cells(found[name]))
    ours, theirs = (found[name].query(f"horizon == {HORIZONS[-1]}") for name in ("ensemble", "M1"))
    held_out = leaving_each_out(studied)
    print()
    _print_row("Country", "Cases", "M1", "Ensemble", "Covered", "Chosen without it", "Their error")
    _print_row("---", *["--:"] * 4, "---", "--:")
    for country, (chosen, error, count) in held_out.iterrows():
        own, plain = (each[each["country"] == country].mean(numeric_only=True) for each in (ours, theirs))
        figures = f"{plain['error']:.3f}", f"{own['error']:.3f}", f"{own['coverage']:.0%}"
        _print_row(country, count, *figures, chosen.replace("*", r"\*"), f"{error:.3f}")
    unseen = np.average(held_out["error"], weights=held_out["cases"])
    print(
        f"\n{len(studied)} cases. At {HORIZONS[-1]} years, {', '.join(USUAL_MEMBERS)} have "
        f"{ours['error'].mean() / theirs['error'].mean():.3f} of M1's error (target 0.87) and cover "
        f"{ours['coverage'].mean():.1%} (target 92-97%). Chosen without each country: "
        f"{unseen / theirs['error'].mean():.3f}."
    )


if __name__ == "__main__":
    main()
