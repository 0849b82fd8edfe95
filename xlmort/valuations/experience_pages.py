"""The result sheets, figures and sentences for an experience study and for its graduations."""

from collections.abc import Sequence

import pandas as pd

from xlmort.core.glossary import Text, joined, say, sentences, verbatim
from xlmort.experience import Experience, Graduation
from xlmort.experience.expected_rates import ExpectedRates
from xlmort.experience.study import SIGNIFICANCE, Weight
from xlmort.valuations.labels import COUNT, DEATHS, PROBABILITY, RESIDUAL, SHARE, STATISTIC, titled
from xlmort.valuations.page_parts import chart, table
from xlmort.valuations.report import Chart, Figure, Page, Table

_SEXES = {"male": say("male"), "female": say("female"), "total": say("both sexes @reading")}
_WEIGHTS = {"lives": say("by lives"), "amounts": say("by amounts")}
_AXES = {
    "sex": say("Sex @reading"),
    "age": say("Age"),
    "year": say("Year"),
    "size": say("Size of amount"),
    "policy_year": say("Policy year"),
}
_METHODS = {
    "percentage": say("a percentage of the reference"),
    "gompertz": say("a level and a slope in age (Gompertz)"),
    "whittaker": say("Whittaker-Henderson smoothing"),
    "greville": say("Greville's formula"),
}
_TESTS = {
    "chi_square": say("Chi-square"),
    "standardised_deviations": say("Standardised deviations beyond 1.96"),
    "signs": say("Signs: positive deviations"),
    "runs": say("Runs of positive deviations"),
    "cumulative_deviations": say("Cumulative deviations"),
    "cumulative_first_half": say("Cumulative deviations, first half"),
    "cumulative_second_half": say("Cumulative deviations, second half"),
    "serial_correlation": say("Serial correlation"),
}
_PARAMETERS = {
    "ratio": say("Ratio to the reference"),
    "slope": say("Slope of its log, for each year of age"),
    "pivot_age": say("Age of that ratio"),
    "credibility": say("Credibility Z"),
    "penalty": say("Penalty along age"),
    "year_penalty": say("Penalty along years"),
    "terms": say("Terms of the average"),
}
_RATIO = say("Actual over expected")
_LOWER, _UPPER = say("95% interval, lower"), say("95% interval, upper")


def _weights(study: Experience) -> list[Weight]:
    return ["lives", "amounts"] if study.has_amounts else ["lives"]


def experience_figures(study: Experience, expected: ExpectedRates) -> list[Figure]:
    """The count that reconciles to the file, and actual over expected by each weight."""
    note = say("Among {records:,} records, {start} to {end}.", records=study.records, start=study.start, end=study.end)
    figures = [Figure(f"observed_{study.decrement}s", _events(study), study.count, COUNT, note=note)]
    for weight in _weights(study):
        row = study.summary(expected, weight=weight).iloc[0]
        ends = {"low": row["ratio_lower"], "high": row["ratio_upper"], "z": row["credibility"]}
        note = say("95% interval {low:.1%} to {high:.1%}; credibility {z:.0%}.", **ends)
        label = titled(_RATIO, _WEIGHTS[weight])
        figures.append(Figure(f"actual_over_expected_{weight}", label, float(row["ratio"]), SHARE, note=note))
    return figures


def _events(study: Experience) -> Text:
    return say("Deaths") if study.decrement == "death" else say("Lapses")


def weight_finding(study: Experience, expected: ExpectedRates) -> Text | None:
    """Whether amounts and lives disagree, in words. None without amounts."""
    if not study.has_amounts:
        return None
    found = study.compare_weights(expected)
    stated = say(
        "Actual over expected is {lives:.1%} by lives and {amounts:.1%} by amounts.",
        lives=found.lives,
        amounts=found.amounts,
    )
    if found.disagree:
        return sentences(stated, say("The gap is more than chance, and a liability follows the amounts."))
    return sentences(stated, say("The gap may be chance."))


def _by_axis(study: Experience, expected: ExpectedRates, axis: str) -> Table:
    rows = {weight: study.summary(expected, axis, weight) for weight in _weights(study)}
    frame, name = rows["lives"][["count", "exposure", "expected"]], _AXES.get(axis) or verbatim(axis)
    labels = {"group": name, "count": _events(study), "exposure": say("Exposure"), "expected": say("Expected @count")}
    for weight, own in rows.items():
        heads = {"ratio": titled(_RATIO, _WEIGHTS[weight]), "ratio_lower": _LOWER, "ratio_upper": _UPPER}
        for column, head in (heads | {"credibility": _PARAMETERS["credibility"]}).items():
            frame, labels[f"{weight}_{column}"] = frame.assign(**{f"{weight}_{column}": own[column]}), head
    # One death where a fiftieth was expected would dwarf the rest of a chart.
    thin, ratios = frame["expected"] < 1, frame.filter(like="_ratio")
    frame = frame.assign(**ratios.mask(thin, axis=0))
    groups = [_SEXES[each] if axis == "sex" else each for each in frame.index.tolist()]
    frame = frame.set_axis(pd.Index(groups, dtype=object, name="group", tupleize_cols=False))
    formats = {"group": "0", "count": COUNT, "exposure": DEATHS, "expected": DEATHS}
    notes = [weight_finding(study, expected)] if axis == "size" else []
    notes += [say("No ratio is shown where under 1 was expected.")] * bool(thin.any())
    note = sentences(*filter(None, notes)) if notes else None
    key = axis if axis in _AXES else f"group_{study.axes.index(axis)}"
    return table(f"experience_by_{key}", titled(_RATIO, name), frame, SHARE, note, labels=labels, formats=formats)


def experience_page(study: Experience, expected: ExpectedRates, by: Sequence[str] | None = None) -> Page:
    """A table for each axis, with a chart. By default they are all of the study's, but policy years only for lapses."""
    if by is None:
        by = [axis for axis in dict.fromkeys([*_AXES, *study.axes]) if axis in study.axes]
        by = [axis for axis in by if axis != "policy_year" or study.decrement == "lapse"]
    tables = {axis: _by_axis(study, expected, axis) for axis in by}
    ratios, main = [f"{weight}_ratio" for weight in _weights(study)], "size" if "size" in tables else "age"
    charts = tuple(
        chart(each, "line" if axis in ("year", "policy_year") else "column", ratios, _RATIO, headline=axis == main)
        for axis, each in tables.items()
        if axis != "sex"
    )
    return Page(say("Experience") if study.decrement == "death" else say("Lapse"), tuple(tables.values()), charts)


def graduation_method(result: Graduation) -> Text:
    """What was done and how it fared, for a report's account of its method."""
    done = say(
        "The base table ({sex}) is for {year}: {count:,.0f} deaths at the ages {first} to {last}, graduated {weight} "
        "with {method}.",
        sex=_SEXES[result.sex],
        year=result.year,
        count=result.count,
        first=result.ages[0],
        last=result.ages[1],
        weight=_WEIGHTS[result.weight],
        method=_METHODS[result.method],
    )
    if result.tests["p_value"].isna().all():
        return sentences(done, say("The deaths are too few to test it."))
    if not result.failed_tests:
        return sentences(done, say("It passes its tests at the 5% level."))
    failed = joined([_TESTS[name] for name in result.failed_tests])
    return sentences(done, say("At the 5% level it fails these tests: {tests}.", tests=failed))


def _facts(result: Graduation) -> Table:
    rows = [
        (say("Method @of fitting"), _METHODS[result.method]),
        (say("Weighted"), _WEIGHTS[result.weight]),
        (say("Year of the table"), result.year),
        (say("Deaths"), round(result.count)),
        (say("Degrees of freedom used"), round(result.dimension, 2)),
        *((_PARAMETERS[name], float(f"{value:.5g}")) for name, value in result.parameters.items()),
    ]
    if result.reference is None and result.method == "gompertz":
        rows = [(say("Force of mortality") if name == _PARAMETERS["ratio"] else name, value) for name, value in rows]
    frame = pd.DataFrame(rows, columns=["name", "value"], dtype=object).set_index("name")
    title = titled(say("Graduation"), _SEXES[result.sex])
    return table(f"graduation_{result.sex}", title, frame, "General", labels={"name": say("Statistic")})


def _tests(result: Graduation) -> Table:
    p_values = result.tests["p_value"]
    passed = [None if pd.isna(each) else say("NO") if each < SIGNIFICANCE else say("yes") for each in p_values]
    frame = result.tests.assign(passed=pd.Series(passed, p_values.index, dtype=object))
    names = pd.Index([_TESTS[name] for name in frame.index], dtype=object, name="test", tupleize_cols=False)
    labels = {"test": say("Test @statistical"), "statistic": say("Value"), "expected": say("Mean by chance")}
    labels |= {"p_value": say("p-value"), "passed": say("Passes at 5%")}
    note = say("Ages are pooled to five fitted deaths. By chance alone, a sound graduation fails one test in twenty.")
    title = titled(say("Tests of the graduation"), _SEXES[result.sex])
    return table(f"graduation_tests_{result.sex}", title, frame.set_axis(names), STATISTIC, note, labels=labels)


def _rates(result: Graduation) -> tuple[Table, tuple[Chart, ...]]:
    frame = result.to_frame().loc[result.ages[0] : result.ages[1]]
    # A logarithmic axis has no place for an age without deaths.
    frame = frame.assign(crude=frame["crude"].where(frame["crude"] > 0), **result.deviations[["count", "deviation"]])
    labels = {"q": say("Graduated q"), "lower": _LOWER, "upper": _UPPER, "crude": say("Crude q")}
    labels |= {"reference": say("Reference q"), "count": say("Deaths"), "deviation": say("Standardised deviation")}
    labels["standard_error"] = say("Standard error of ln mu")
    formats = {"standard_error": SHARE, "count": COUNT, "deviation": RESIDUAL}
    title = titled(say("Graduated q"), _SEXES[result.sex])
    rates = table(f"graduated_{result.sex}", title, frame, PROBABILITY, labels=labels, formats=formats)
    lines = [name for name in ("q", "crude", "reference") if name in frame]
    deviations = titled(labels["deviation"], _SEXES[result.sex])
    return rates, (
        chart(rates, "line", lines, say("Death probability q"), log_y=True),
        chart(rates, "column", ["deviation"], title=deviations),
    )


def graduation_pages(results: Sequence[Graduation]) -> list[Page]:
    """For a graduation of each sex: their rates against the crude ones, their tests, and the whole closed tables."""
    rates = [_rates(each) for each in results]
    charts = tuple(each for _, own in rates for each in own)
    tests = tuple(part(each) for each in results for part in (_facts, _tests))
    columns = pd.DataFrame({f"q_{each.sex}": each.table.q for each in results})
    labels = {f"q_{each.sex}": say("{symbol}, {name}", symbol="q", name=_SEXES[each.sex]) for each in results}
    note = say("Outside the fitted ages, the ratio to any reference stays as at the nearest of them.")
    whole = table("base_tables", say("Base tables"), columns, PROBABILITY, note, labels=labels)
    return [
        Page(say("Graduation"), tuple(each for each, _ in rates), charts),
        Page(say("Tests of the graduation"), tests),
        Page(say("Base tables"), (whole,)),
    ]
