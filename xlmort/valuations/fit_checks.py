"""The page of Nishio's checks on a fit: observed against fitted survival, and robustness to the ages fitted."""

from xlmort.core.errors import InputError, collect_warnings
from xlmort.core.glossary import say, verbatim
from xlmort.projection.diagnostics import SURVIVAL_TERM, age_robustness, fitted_survival
from xlmort.valuations.labels import FINE_SHARE
from xlmort.valuations.page_parts import chart, table
from xlmort.valuations.projection_figures import ProjectionResults
from xlmort.valuations.projection_pages import by_age, yes_or_no
from xlmort.valuations.report import Page, Table


def _survival(results: ProjectionResults) -> Table:
    data = results.fit.data
    age = results.whole_age if results.whole_age < data.end_age else max(int(data.ages[0]), data.end_age - 5)
    end = min(age + SURVIVAL_TERM, data.end_age)
    title = say("Chance of living from {age} to {end}", age=age, end=end)
    frame = fitted_survival(results.fit, age, end - age)
    return table("fitted_survival", title, frame, FINE_SHARE, say("On that year's rates."))


def _age_ranges(results: ProjectionResults) -> tuple[Table, ...]:
    """A refit that fails is a finding of the check, and no fault of the valuation."""
    model, years = results.model, results.forecast.years
    title = say("Robustness to the ages fitted")
    try:
        with collect_warnings():
            found = age_robustness(results.fit, None, len(years), **model.assumptions_for(model.family))
    except InputError as error:
        empty = results.forecast.rates.iloc[:0, :0]
        return (table("age_ranges", title, empty, note=say("No refit was possible: {why}", why=verbatim(str(error)))),)
    frame = found.table.drop(columns="ages").iloc[1:]
    frame["converged"] = yes_or_no(frame["converged"])
    labels = {"window": say("Ages"), "mean_shift": say("Mean shift"), "largest_shift": say("Largest shift")}
    note = say("How far the rates of {year} move at the ages kept, when fewer ages are fitted.", year=years[-1])
    shifts = by_age(found.shifts.iloc[:, 1:], results.fit)
    return (
        table("age_ranges", title, frame, FINE_SHARE, note, labels=labels),
        table(
            "age_range_shifts",
            say("Shift in the rates of {year}, by the ages fitted", year=years[-1]),
            shifts,
            FINE_SHARE,
        ),
    )


def checks_page(results: ProjectionResults) -> Page:
    survival, (ranges, *shifts) = _survival(results), _age_ranges(results)
    return Page(
        say("Fit checks"), (survival, ranges, *shifts), tuple(chart(each, "line") for each in (survival, *shifts))
    )
