"""The result sheets of Oikawa's analyses: the improvement observed, and his model beside Lee-Carter."""

from dataclasses import replace

import pandas as pd

from xlmort.core.glossary import Text, say, verbatim
from xlmort.projection import OikawaFit
from xlmort.projection.fans import typical_ages
from xlmort.projection.oikawa_comparison import compare_with_lee_carter
from xlmort.projection.past_improvement import ObservedImprovement, improvement_by_period
from xlmort.valuations.labels import FINE_SHARE, PROBABILITY, STATISTIC, with_decimals
from xlmort.valuations.page_parts import chart, table
from xlmort.valuations.projection_figures import ProjectionResults
from xlmort.valuations.report import Page

_NAMES = {
    "base": say("Observed"),
    "oikawa": say("Oikawa's model"),
    "lee_carter": verbatim("Lee-Carter"),
    "lee_carter_long": verbatim("Lee-Carter"),
    "lee_carter_slowing": say("Lee-Carter, slowing"),
    "observed": say("Observed"),
}


def past_page(results: ProjectionResults) -> Page:
    """From the first year fitted to the last, for any model."""
    kept = results.fit.fitted_years
    data = results.fit.data.select(years=(int(kept[0]), int(kept[-1])))
    found, names = (
        ObservedImprovement(data, improvement_by_period(data)),
        dict(zip(data.ages, data.age_labels, strict=True)),
    )
    by_age = found.rates.set_axis(pd.Index(data.age_labels, name="age")) if data.grouped else found.rates
    note = say("Each rests on the first and last year of its period alone. Blank: one of them has no deaths.")
    rates = table("observed_improvement", say("Mean yearly fall in observed q"), by_age, FINE_SHARE, note)
    shown = typical_ages(data.ages.tolist(), 5)
    title = say("Observed q, with {year} as 100", year=kept[0])
    labels = {str(age): say("Age {age}", age=names[age]) for age in shown}
    relative = table("relative_q", title, found.relative().loc[shown].T, with_decimals(1), labels=labels)
    return Page(say("Past improvement"), (rates, relative), (chart(rates, "line"), chart(relative, "line")))


def lee_carter_pages(results: ProjectionResults) -> list[Page]:
    """In the last year projected, with all the years of the mortality sheet as the history. Only for Oikawa's model."""
    if not isinstance(results.fit, OikawaFit):
        return []
    year = int(results.forecast.years[-1])
    found = compare_with_lee_carter(results.fit, year, results.inputs.sheets["mortality"])
    found = replace(found, q=found.q.assign(oikawa=results.forecast.q[year]))
    labels = {name: _with_years(_NAMES[name], *years) for name, years in found.years.items()}
    note = say("Each Lee-Carter projection starts from observed rates, and follows its own trend.")
    title = say("Death probability q in {year}", year=year)
    tables = [table("lee_carter_q", title, found.q, PROBABILITY, note, labels=labels)]
    if "observed" in found.q:
        words = labels | {"projection": say("Model"), "mean": say("Mean"), "rms": say("Root mean square")}
        title = say("Projected less observed ln q")
        errors = found.errors
        tables.append(
            table("lee_carter_errors", title, errors, STATISTIC, label=words.__getitem__, keyed=["projection"])
        )
    return [Page(say("Against Lee-Carter"), tuple(tables), (chart(tables[0], "line", log_y=True),))]


def _with_years(name: Text, first: int, last: int) -> Text:
    return say("{name} ({years})", name=name, years=first if first == last else f"{first}-{last}")
