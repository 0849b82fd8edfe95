"""The risk of two populations' annuities, together and apart, and the projection template's page of it."""

from collections import ChainMap
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xlmort.core.checks import Floats
from xlmort.core.errors import DataWarning, InputError, UnusedInputWarning, collect_warnings, kind_of, warn
from xlmort.core.glossary import Text, say
from xlmort.core.streams import batch_generator
from xlmort.data.readers.fields import Field
from xlmort.projection import Scenarios
from xlmort.projection.closure_warning import closure_notice, share_of_years
from xlmort.projection.linked import LinkedFits
from xlmort.projection.linked_recipes import level_correlations
from xlmort.projection.plausibility import unreported
from xlmort.valuations.labels import ANNUITY, FINE_SHARE, STATISTIC, YEARS
from xlmort.valuations.model_words import about_risks
from xlmort.valuations.mortality_model import MortalityModel
from xlmort.valuations.page_parts import chart, table
from xlmort.valuations.projection_figures import ProjectionResults, sample
from xlmort.valuations.report import Figure, Page
from xlmort.valuations.spec import Group, Sheet, blaming

SECOND = Sheet(
    "second",
    say("Second population"),
    "mortality",
    say("Optional. The other sex, or another population, which is fitted alike and simulated with the first."),
    optional=True,
)
SETTINGS = Group(
    say("Two populations"),
    (
        Field(
            "second_correlation",
            say("Correlation of the two"),
            "number",
            None,
            say("Of their yearly shocks, for the sheet Second population. Blank: as in the past."),
            minimum=-1,
            maximum=1,
            optional=True,
        ),
    ),
)
_CASES = {
    "first": say("First population"),
    "second": SECOND.title,
    "joint": say("Both, simulated together"),
    "independent": say("Both, if independent"),
    "in_step": say("Both, adding separate risks"),
}


class JointRisk(NamedTuple):
    """`table` has a row for each annuity, and for their sum as it is simulated, if independent and if in step."""

    table: pd.DataFrame
    shock_correlation: float
    value_correlation: float
    notices: tuple[Text, ...]


def annuity_risks(scenarios: Scenarios, ages: tuple[float, float], rate: float, level: float) -> JointRisk:
    """Of 1 a year in arrears for life to each of the first two populations. The notices are of the closure."""
    values: list[Floats] = []
    notices = []
    for age, name in zip(ages, scenarios.populations, strict=False):
        survival, start = scenarios.survival(age, None, name), scenarios.old_ages(name).start
        values.append(survival @ (1 + rate) ** -np.arange(1.0, survival.shape[1] + 1))
        share = share_of_years(age, survival.mean(axis=0), start) * (scenarios.closure.law != "cut")
        subject = say("the life expectancy at {age}", age=f"{age:g}")
        notices.append(closure_notice(share, subject, start, scenarios.closure.name))
    first, second = values
    if not (first.std() and second.std()):
        raise InputError("An annuity has no risk at this age, which lies past the fitted ones. Choose a younger age.")
    shuffled = batch_generator(scenarios.seed, "independent", 0).permutation(second)
    in_step = np.sort(second)[first.argsort().argsort()]
    cases = first, second, first + second, first + shuffled, first + in_step
    rows = [
        (each.mean, each.std, each.quantile(level), each.quantile_error(level), each.quantile(level) / each.mean - 1)
        for each in (sample(case, scenarios) for case in cases)
    ]
    columns = ["mean", "sd", "quantile", "quantile_error", "margin"]
    frame = pd.DataFrame(rows, pd.Index(list(_CASES), name="annuity"), columns)
    correlations = level_correlations(scenarios.recipe, 2)[0, 1], np.corrcoef(first, second)[0, 1]
    return JointRisk(frame, float(correlations[0]), float(correlations[1]), tuple(filter(None, dict.fromkeys(notices))))


class SecondPopulation(NamedTuple):
    """What the sheet adds to a report."""

    figures: tuple[Figure, ...] = ()
    pages: tuple[Page, ...] = ()
    notices: tuple[Text, ...] = ()


def _second_model(first: MortalityModel) -> MortalityModel:
    """The same settings on the second sheet, to the first's last year."""
    inputs, last = first.inputs, int(first.data.years[-1])
    data, name = inputs.sheets[SECOND.key], inputs.named(SECOND.key, SECOND.title)
    if data.years[-1] < last:
        with blaming(inputs, "last_year"):
            raise InputError(
                f"{name} ends in {data.years[-1]}, and the first population in {last}. Their paths must start in one "
                f"year: set the last year fitted to {data.years[-1]}."
            )
    if data.years[-1] > last and inputs.settings["last_year"] is None:
        warn(f"{name}: the years after {last} are not used, since the first population ends there.", UnusedInputWarning)
    # Refits and draws of the two must not share their random numbers.
    own: Any = {"last_year": last, "seed": inputs.settings["seed"] ^ 1}
    places = {**inputs.places, "mortality": inputs.places.get(SECOND.key, SECOND.title.en)}
    settings = ChainMap(own, inputs.settings)  # type: ignore[arg-type]
    return MortalityModel(replace(inputs, settings=settings, sheets={"mortality": data}, places=places))


def _page(results: ProjectionResults, other: ProjectionResults, risk: JointRisk, level: str) -> Page:
    rate = f"{100 * results.inputs.settings['rate']:g}%"
    labels = {"annuity": say("Annuity value at {age}", age=f"{results.age:g}"), "margin": say("Above the mean")}
    labels["quantile"] = say("Annuity value, {level} point", level=level)
    note = say("Each is 1 a year in arrears at {rate}. Both: the sum of one to each population.", rate=rate)
    title, frame = say("Joint and separate risk"), risk.table
    risks = table("joint_risk", title, frame, ANNUITY, note, labels=labels, formats={"margin": FINE_SHARE})
    risks.frame["annuity"] = pd.Series(list(_CASES.values()), dtype=object)
    periods = {key: each.expectancies["period"] for key, each in (("first", results), ("second", other))}
    title = say("Period life expectancy at {age}", age=results.whole_age)
    years = table("both_expectancies", title, pd.DataFrame(periods).rename_axis("year"), YEARS, labels=_CASES)
    tables = replace(risks, risks=about_risks(results.model, money=True)), years
    return Page(say("Two populations"), tables, (chart(years, "line", y_title=say("Years")),))


def second_population(results: ProjectionResults) -> SecondPopulation:
    """Nothing, unless the sheet is filled and the model has paths."""
    first, inputs, settings = results.model, results.inputs, results.inputs.settings
    if not results.has_paths or inputs.sheets.get(SECOND.key) is None:
        return SecondPopulation()
    second, given = _second_model(first), settings["second_correlation"]
    other, age = ProjectionResults(second), results.age
    with collect_warnings() as messages, unreported(), blaming(inputs, SECOND.key):
        sources = {key: each.bootstrap or each.fitted for key, each in (("first", first), ("second", second))}
        verdict, _ = other.verdict, other.expectancies
    for message in dict.fromkeys(messages):
        # The first population has reported the settings that do not apply.
        if kind_of(message) is not UnusedInputWarning:
            warn(f"{SECOND.title.en}: {message}", kind_of(message))
    options: dict[str, Any] = first.assumptions_for(first.family) | {"date": first.date, "closure": first.path_closure}
    # Projecting each alone has given the warnings.
    with collect_warnings(), blaming(inputs, SECOND.key):
        scenarios = LinkedFits(sources, given).simulate(1, settings["paths"], settings["seed"], **options)
        risk = annuity_risks(scenarios, (age, age), settings["rate"], settings["level"])
    faults = [] if verdict.plausible else [verdict.reason]
    if np.array_equal(first.data.rate_values, second.data.rate_values, equal_nan=True):
        faults.append(say("These are the same data as the first population's. Check the sex that was read."))
    notices = tuple(say("{title}: {detail}", title=SECOND.title, detail=each) for each in faults)
    for notice in notices:
        warn(notice.en, DataWarning)
    level, margins = f"{100 * settings['level']:g}%", risk.table["margin"]
    origin = say("As in the past.") if given is None else say("As given.")
    figures = (
        Figure(
            "shock_correlation", say("Correlation of yearly shocks"), risk.shock_correlation, STATISTIC, note=origin
        ),
        Figure("annuity_correlation", say("Correlation of the two annuities"), risk.value_correlation, STATISTIC),
        Figure(
            "joint_margin",
            say("Both annuities, {level} point above the mean", level=level),
            margins["joint"],
            FINE_SHARE,
            risk.table.loc["joint", "quantile_error"] / risk.table.loc["joint", "mean"],
            say(
                "{apart:.2%} if they were independent, and {added:.2%} by adding their separate risks.",
                apart=margins["independent"],
                added=margins["in_step"],
            ),
            about_risks(first, money=True),
        ),
    )
    return SecondPopulation(figures, (_page(results, other, risk, level),), notices)
