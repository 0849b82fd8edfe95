"""Worksheet functions for life tables, laws of mortality, discounting and experience data."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd

from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import InputError
from xlmort.core.glossary import say
from xlmort.data import (
    ImprovementScale,
    LifeTable,
    Members,
    MortalityData,
    MortalityLaw,
    YieldCurve,
    read_mortality,
    read_records,
    read_table,
    search_tables,
)
from xlmort.data.adjusted_tables import rated_table, scaled_table
from xlmort.data.benefits import STATUSES, Status, annuity_value, endowment_value, insurance_value
from xlmort.data.contingencies import TIMINGS, Timing
from xlmort.data.joint_lives import joint_annuity
from xlmort.data.laws import LAWS, LawName
from xlmort.data.lifetime import CLOSING_AGE, FRACTIONAL, Fractional
from xlmort.data.readers.dates import ORDERS, DateOrder
from xlmort.data.readers.grid import Grid
from xlmort.data.readers.mortality_reader import MortalityQuantity
from xlmort.data.readers.table_reader import TableQuantity
from xlmort.data.readers.values import normalise, parse_number
from xlmort.excel.formulas.how_to_read import HOW, read_as_it_stands, read_range
from xlmort.excel.formulas.kinds import (
    CURVE,
    FLAG,
    INTEGER,
    INTEGERS,
    LIFE_TABLE,
    MATRIX,
    MORTALITY,
    NUMBER,
    NUMBERS,
    RANGE,
    TEXT,
    TEXTS,
    aligned,
    choice,
    entries,
    id_or_range,
    single,
)
from xlmort.excel.read_options import Pairs
from xlmort.excel.registry import Block, Kind, ResultOf, SampleRange, worksheet_function
from xlmort.excel.workbook.contents import curve_rows, find_reader, life_table_rows, row_sheets, to_rows
from xlmort.excel.workbook.display import plain
from xlmort.valuations.page_parts import with_blanks

_FOR_LIFE = ("life", "whole life", "終身")


def _terms(grid: Grid) -> Floats:
    def term(cell: Any, place: str) -> float:
        return np.inf if isinstance(cell, str) and normalise(cell) in _FOR_LIFE else parse_number(cell, place)

    return np.array([term(*entry) for entry in entries(grid)])


def _interest(grid: Grid) -> Floats | YieldCurve:
    return CURVE.read(grid) if min(len(grid.rows), len(grid.rows[0])) > 1 else NUMBERS.read(grid)


def _law(grid: Grid) -> MortalityLaw:
    rows = {str(cells[0]).strip(): row for row, cells in enumerate(grid.rows) if cells[0] is not None}
    if "law" not in rows or len(grid.rows[0]) != 2:
        raise InputError(
            f'{grid.source} must be two columns as XM_LAW_FIT spills: "law" and its name, then parameters.'
        )
    name = grid.cell(rows.pop("law"), 1)
    rows.pop("rms_error", None)
    return MortalityLaw(name, {key: parse_number(grid.cell(row, 1), grid.place(row, 1)) for key, row in rows.items()})


SOURCE = Kind("range or table id", id_or_range)('A range with its headers, or a table id such as "soa:2585".')
AGE = INTEGERS("Age, or a column of ages.")
EXACT_AGE = NUMBERS("Age, or a column of ages. It may have a fraction.")
TERM = Kind("years or life", _terms, listed=True)('Years of cover or payment, or "life". Leave it out for life.')
INTEREST = Kind("rates or curve", _interest, listed=True)(
    "An annual effective rate, a column of such rates, or a range of terms and spot rates."
)
DEFERRED = NUMBERS("Years before the term starts.")
DUE = FLAG("TRUE pays in advance, FALSE in arrears.")
FREQUENCY = INTEGER("Payments a year: 12 for monthly.")
ESCALATION = NUMBERS("The rise after each year of payments, such as 2%.")
GUARANTEE = NUMBERS("Years of payments that are certain once the annuity has started.")
RULE = choice(*FRACTIONAL)("How deaths fall within a year of age.")
SEX = TEXT('"male", "female" or "total", if the range has several.')
LAW = Kind("law", _law)("A law's block, as XM_LAW_FIT spills it.")
LAW_NAME = choice(*LAWS)("The law of mortality.")
SCALE = Kind("improvement scale", lambda grid: read_as_it_stands("scale", id_or_range(grid)))(
    'Yearly improvement by age, or by age and year: a range with its headers, or an id such as "soa:3610".'
)
DATE = Kind("date or year", single, dated=True)
HELD = TEXT(
    "What it holds: mortality, table, scale, curve, records, members, or a template's sheet of rows, such as policies."
)
FIRST_AGE = INTEGER("The first age to use.")
LAST_AGE = INTEGER("The last age to use.")

TABLE_ID = "soa:2585"
AGES = SampleRange("table_ages", [[60], [65], [70]])
TERMS = SampleRange("table_terms", [[10], [20], ["life"]])
RATES = SampleRange("table_rates", [[0.001], [0.01], [0.3]], "Illustrative.")
SPOT_RATES = SampleRange("table_curve", [["Term", "Spot rate"], [1, 0.005], [10, 0.012], [30, 0.02]], "Illustrative.")
PUBLISHED = {
    "source": SampleRange(
        "table_yields",
        [["Date", "1Y", "5Y", "10Y"], ["2026-03-30", 0.9, 1.4, 1.8], ["2026-03-31", 1.0, 1.5, 1.9]],
        "Illustrative.",
    ),
    "kind": "curve",
    "how_to_read": "date=2026-03-31; unit=percent; kind=par; compounding=semiannual",
}
POLICIES = SampleRange(
    "table_policies",
    [
        ["Birth date", "Entry date", "Exit date", "Cause"],
        ["1950-04-01", "2020-01-01", None, None],
        ["1951-10-15", "2020-07-01", "2021-12-20", "death"],
        ["1950-12-31", "2021-03-01", "2022-06-30", "lapse"],
    ],
    "Illustrative policies.",
)


def table_cells(table: LifeTable, columns: pd.DataFrame | None = None) -> pd.DataFrame:
    """A table that reads back as itself: an open group keeps its label, and its life expectancy."""
    if columns is None:
        fields, rows = life_table_rows(table)
        columns = pd.DataFrame([row[1:] for row in rows], columns=[field.label.en for field in fields[1:]])
    return columns.set_axis(_age_index(table.age_labels))


def _age_index(labels: list[str]) -> pd.Index:
    return pd.Index([int(label) if label.isdecimal() else label for label in labels], name="age", dtype=object)


def _long(data: MortalityData) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([data.years, _age_index(data.age_labels)], names=["year", "age"])
    columns = {"deaths": data.death_values, "exposure": data.exposure_values, "mx": data.rate_values}
    frame = pd.DataFrame({name: values.T.ravel() for name, values in columns.items() if values is not None}, index)
    if "deaths" in frame:
        frame = frame.drop(columns="mx")
    # A dot is the readers' mark for a missing value, where #N/A would stop the next formula.
    return frame.astype(object).where(frame.notna(), ".")


def _contracts(rate: Floats | YieldCurve, **lists: Any) -> dict[str, Any]:
    if isinstance(rate, YieldCurve):
        return dict(zip(lists, aligned(**lists), strict=True), rate=rate)
    return dict(zip([*lists, "rate"], aligned(**lists, rate=rate), strict=True))


@worksheet_function(
    "tables",
    say("A life table's q by age, from its id or from a range."),
    example={"source": "soa:2360", "issue_age": 85},
)
def xm_table(
    source: Annotated[Any, SOURCE],
    sex: Annotated[str | None, SEX] = None,
    year: Annotated[str | None, TEXT("The year, if there are several.")] = None,
    quantity: Annotated[
        TableQuantity | None, choice("q", "m", "lx")("What the range holds, if no header says.")
    ] = None,
    issue_age: Annotated[str | None, TEXT('For a select table: the age at selection, or "ultimate".')] = None,
    part: Annotated[int | None, INTEGER("Which table, if the id has several.")] = None,
    birth_year: Annotated[int | None, INTEGER("For a generational table: the year of birth.")] = None,
    kind: Annotated[str | None, TEXT('To read an id that holds no death rates: its kind, such as "lapse".')] = None,
    how_to_read: Annotated[Pairs | None, HOW] = None,
) -> pd.DataFrame:
    """The result serves as the table of every other function."""
    return table_cells(
        read_range(
            read_table,
            source,
            how_to_read,
            sex=sex,
            year=year,
            quantity=quantity,
            issue_age=issue_age,
            part=part,
            birth_year=birth_year,
            kind=kind,
        )
    )


@worksheet_function(
    "tables", say("The ids of the tables that match some words, best first."), example={"words": "japan annuity 2007"}
)
def xm_search_tables(
    words: Annotated[str, TEXT('Words in English or Japanese, such as "japan annuity 2007 male".')],
    limit: Annotated[int | None, INTEGER("The most rows to give. Leave it out for all.")] = None,
) -> pd.DataFrame:
    """An id of the first column serves as the table of every other function."""
    return search_tables(words, limit=limit).drop(columns="id").set_index("source")


@worksheet_function(
    "tables", say("A full life table: qx, px, mx, lx, dx, Lx, Tx and ex."), example={"table": ResultOf("XM_TABLE")}
)
def xm_table_values(
    table: Annotated[LifeTable, LIFE_TABLE], radix: Annotated[float, NUMBER("Survivors at the first age.")] = 100_000
) -> pd.DataFrame:
    return table_cells(table, table.to_frame(radix))


@worksheet_function(
    "tables", say("The probability of dying within a year of an age."), example={"table": TABLE_ID, "age": AGES}
)
def xm_q(table: Annotated[LifeTable, LIFE_TABLE], age: Annotated[Ints, AGE]) -> Floats:
    within_a_year = 1 - table.survival_probability(age, 1)
    # An open group's own q is 1, though not all in it die within a year.
    return np.where(table.open_ended & (age == table.ages[-1]), within_a_year, table.q[age])


@worksheet_function("tables", say("Death probabilities from central rates: 1 - EXP(-m)."), example={"m": RATES})
def xm_m_to_q(m: Annotated[Floats, MATRIX("Central death rates.")]) -> Floats:
    if (m < 0).any():
        raise InputError(f"m holds {m.min():g}, but a death rate cannot be negative.")
    return -np.expm1(-m)


@worksheet_function("tables", say("Central rates from death probabilities: -LN(1 - q)."), example={"q": RATES})
def xm_q_to_m(q: Annotated[Floats, MATRIX("One-year death probabilities.")]) -> Floats:
    """A q of 1 has no finite rate, and shows as #NUM!."""
    if (bad := (q < 0) | (q > 1)).any():
        raise InputError(f"q holds {q[bad][0]:g}, but a probability lies from 0 to 1.")
    with np.errstate(divide="ignore"):
        return -np.log1p(-q)


@worksheet_function(
    "tables",
    say("The probability of surviving a number of years."),
    example={"table": TABLE_ID, "age": AGES, "term": 10.5},
)
def xm_survival(
    table: Annotated[LifeTable, LIFE_TABLE],
    age: Annotated[Floats, EXACT_AGE],
    term: Annotated[Floats, NUMBERS("Years to survive, whole or not.")],
    fractional: Annotated[Fractional, RULE] = "uniform",
) -> Floats:
    ages, terms = aligned(age=age, term=term)
    return endowment_value(table, ages, 0.0, terms, fractional)


@worksheet_function(
    "tables",
    say("The present value of a life annuity of 1 a year."),
    example={"table": TABLE_ID, "age": AGES, "rate": 0.015, "term": TERMS, "due": True, "frequency": 12},
)
def xm_annuity(
    table: Annotated[LifeTable, LIFE_TABLE],
    age: Annotated[Floats, EXACT_AGE],
    rate: Annotated[Floats | YieldCurve, INTEREST],
    term: Annotated[Floats | None, TERM] = None,
    due: Annotated[bool, DUE] = False,
    deferred: Annotated[Floats | int, DEFERRED] = 0,
    frequency: Annotated[int, FREQUENCY] = 1,
    fractional: Annotated[Fractional, RULE] = "uniform",
    escalation: Annotated[Floats | int, ESCALATION] = 0,
    guarantee: Annotated[Floats | int, GUARANTEE] = 0,
) -> Floats:
    """Age, rate, term, deferred, escalation and guarantee may each be a column, so that one formula values a book."""
    terms = _contracts(rate, age=age, term=term, deferred=deferred, escalation=escalation, guarantee=guarantee)
    return annuity_value([(table, terms.pop("age"))], **terms, due=due, frequency=frequency, fractional=fractional)


@worksheet_function(
    "tables",
    say("The present value of an annuity of 1 a year on two lives."),
    example={
        "table": TABLE_ID,
        "age": AGES,
        "other_table": "soa:2586",
        "other_age": 62,
        "rate": 0.015,
        "status": "last",
    },
)
def xm_joint_annuity(
    table: Annotated[LifeTable, LIFE_TABLE],
    age: Annotated[Floats, EXACT_AGE],
    other_table: Annotated[LifeTable, LIFE_TABLE("The life table of the other life.")],
    other_age: Annotated[Floats, NUMBERS("The age of the other life, or a column of ages.")],
    rate: Annotated[Floats | YieldCurve, INTEREST],
    status: Annotated[
        Status, choice(*STATUSES)("Paid while both live, while either lives, or to the other after the first dies.")
    ] = "joint",
    term: Annotated[Floats | None, TERM] = None,
    due: Annotated[bool, DUE] = False,
    deferred: Annotated[Floats | int, DEFERRED] = 0,
    frequency: Annotated[int, FREQUENCY] = 1,
    escalation: Annotated[Floats | int, ESCALATION] = 0,
    guarantee: Annotated[Floats | int, GUARANTEE] = 0,
) -> Floats:
    """The lives die independently, and each uniformly within a year of age."""
    terms = _contracts(
        rate, age=age, other_age=other_age, term=term, deferred=deferred, escalation=escalation, guarantee=guarantee
    )
    return joint_annuity(table, other_table=other_table, **terms, status=status, due=due, frequency=frequency)


@worksheet_function(
    "tables",
    say("The present value of 1 paid on death."),
    example={"table": TABLE_ID, "age": AGES, "rate": SPOT_RATES, "term": 20},
)
def xm_insurance(
    table: Annotated[LifeTable, LIFE_TABLE],
    age: Annotated[Floats, EXACT_AGE],
    rate: Annotated[Floats | YieldCurve, INTEREST],
    term: Annotated[Floats | None, TERM] = None,
    endowment: Annotated[bool, FLAG("TRUE also pays at maturity.")] = False,
    deferred: Annotated[Floats | int, DEFERRED] = 0,
    timing: Annotated[Timing, choice(*TIMINGS)("When in the year of death it pays.")] = "end",
) -> Floats:
    contracts = _contracts(rate, age=age, term=term, deferred=deferred)
    return insurance_value(table, **contracts, endowment=endowment, timing=timing)


@worksheet_function("tables", say("The expectation of life at an age."), example={"table": TABLE_ID, "age": AGES})
def xm_life_expectancy(
    table: Annotated[LifeTable, LIFE_TABLE],
    age: Annotated[Ints, AGE],
    curtate: Annotated[bool, FLAG("TRUE counts whole years only.")] = False,
) -> Floats:
    return table.life_expectancy(age, curtate=curtate)


@worksheet_function(
    "tables",
    say("A life table continued to the oldest ages by a fitted law."),
    example={"table": ResultOf("XM_TABLE"), "from_age": 105, "first_fit_age": 90, "last_age": 115},
)
def xm_table_close(
    table: Annotated[LifeTable, LIFE_TABLE],
    law: Annotated[LawName | Literal["cut"], choice(*LAWS, "cut")('The law, or "cut" to end with q = 1.')] = "kannisto",
    from_age: Annotated[int | None, INTEGER("The first age to take from the law.")] = None,
    first_fit_age: Annotated[int | None, INTEGER("The first age of the fit.")] = None,
    last_fit_age: Annotated[int | None, INTEGER("The last age of the fit.")] = None,
    last_age: Annotated[int, INTEGER("The age at which q is 1.")] = CLOSING_AGE,
) -> pd.DataFrame:
    """By default the law is fitted to the 20 ages before from_age, which is where the table's own rates end."""
    return table_cells(table.close(law, fit_ages=(first_fit_age, last_fit_age), from_age=from_age, last_age=last_age))


@worksheet_function(
    "tables",
    say("A life table made heavier or lighter, by a multiple of q or by an age rating."),
    example={"table": ResultOf("XM_TABLE"), "factor": 1.2, "rating": 3},
)
def xm_table_adjust(
    table: Annotated[LifeTable, LIFE_TABLE],
    factor: Annotated[float, NUMBER("The multiple of every q, such as 120%.")] = 1.0,
    rating: Annotated[int, INTEGER("Years added to the age: with 3, a life of 65 has the q of 68.")] = 0,
) -> pd.DataFrame:
    rated = rated_table(table, rating)
    return table_cells(rated if factor == 1 else scaled_table(rated, factor))


@worksheet_function(
    "tables",
    say("A life table carried to another year by an improvement scale."),
    example={"table": TABLE_ID, "scale": "soa:2583", "base_year": 2012, "birth_year": 1925},
)
def xm_table_improve(
    table: Annotated[LifeTable, LIFE_TABLE],
    scale: Annotated[ImprovementScale, SCALE],
    base_year: Annotated[int, INTEGER("The year that the table is for.")],
    year: Annotated[int | None, INTEGER("For a period table: its year.")] = None,
    birth_year: Annotated[int | None, INTEGER("For a generational table: the year of birth.")] = None,
) -> pd.DataFrame:
    return table_cells(scale.apply(table, base_year, year=year, birth_year=birth_year))


@worksheet_function(
    "tables",
    say("The parameters of a law of mortality fitted to a life table."),
    example={"table": TABLE_ID, "law": "gompertz", "first_age": 65, "last_age": 95},
)
def xm_law_fit(
    table: Annotated[LifeTable, LIFE_TABLE],
    law: Annotated[LawName, LAW_NAME] = "makeham",
    first_age: Annotated[int | None, FIRST_AGE] = None,
    last_age: Annotated[int | None, LAST_AGE] = None,
) -> Block:
    """The fit is by least squares on log death rates, by default from age 30."""
    fitted = table.fit_law(law, (first_age, last_age))
    return [["law", fitted.name], *map(list, fitted.parameters.items()), ["rms_error", fitted.rms_error]]


@worksheet_function(
    "tables",
    say("The life table that a law of mortality gives."),
    example={"law": ResultOf("XM_LAW_FIT"), "first_age": 90, "last_age": 115},
)
def xm_law_table(
    law: Annotated[MortalityLaw, LAW],
    first_age: Annotated[int, FIRST_AGE] = 0,
    last_age: Annotated[int, LAST_AGE] = CLOSING_AGE,
) -> pd.DataFrame:
    return table_cells(LifeTable.from_law(law, first_age, last_age))


@worksheet_function("tables", say("Today's value of 1 paid at each term."), example={"term": AGES, "rate": SPOT_RATES})
def xm_discount(term: Annotated[Floats, NUMBERS("Years from now.")], rate: Annotated[YieldCurve, CURVE]) -> Floats:
    return rate.discount(term)


@worksheet_function(
    "tables",
    say("Mortality data as one long table, chosen from a range or an id."),
    example={"source": "soa:1501", "first_age": 65, "last_age": 67, "first_year": 2005},
)
def xm_data(
    source: Annotated[Any, SOURCE],
    sex: Annotated[str | None, SEX] = None,
    first_age: Annotated[int | None, FIRST_AGE] = None,
    last_age: Annotated[int | None, LAST_AGE] = None,
    first_year: Annotated[int | None, INTEGER("The first year to use.")] = None,
    last_year: Annotated[int | None, INTEGER("The last year to use.")] = None,
    quantity: Annotated[
        MortalityQuantity | None, choice("m", "q", "deaths")("What the source holds, if no header says.")
    ] = None,
    exposures: Annotated[Grid | None, RANGE("The exposures, if they are in a range of their own.")] = None,
    where_column: Annotated[str | None, TEXT('A header to choose by, such as "region".')] = None,
    where_values: Annotated[list[str] | None, TEXTS('Its values to keep and add up, or "*" for all.')] = None,
    how_to_read: Annotated[Pairs | None, HOW] = None,
) -> pd.DataFrame:
    """The result serves as the data of every other function. A dot marks a missing value."""
    if (where_column is None) != (where_values is None):
        raise InputError("Give both where_column and where_values, or neither.")
    where = None if where_column is None else {where_column: where_values}
    chosen = {"sex": sex, "where": where, "ages": (first_age, last_age), "years": (first_year, last_year)}
    return _long(read_range(read_mortality, source, how_to_read, exposures, quantity=quantity, **chosen))


@worksheet_function(
    "tables",
    say("The period life table of one year of mortality data."),
    example={"data": ResultOf("XM_DATA"), "year": 2007},
)
def xm_table_from_data(
    data: Annotated[MortalityData, MORTALITY], year: Annotated[int, INTEGER("The calendar year.")]
) -> pd.DataFrame:
    return table_cells(data.life_table(year))


@worksheet_function(
    "tables",
    say("Deaths and exposures by age and year, from policy records."),
    example={"records": POLICIES, "end": 2022},
)
def xm_exposures(
    records: Annotated[Grid, RANGE("Dates of birth, entry and exit and the cause of exit, with headers.")],
    start: Annotated[Any, DATE("The first day or year observed.")] = None,
    end: Annotated[Any, DATE("The last day or year observed.")] = None,
    sex: Annotated[str | None, SEX] = None,
    death: Annotated[list[str] | None, TEXTS("The codes that mean death.")] = None,
    date_order: Annotated[DateOrder | None, choice(*ORDERS)("The order in dates such as 03/04/2020.")] = None,
    how_to_read: Annotated[Pairs | None, HOW] = None,
) -> pd.DataFrame:
    """The result serves as the data of every other function."""
    chosen = {"sex": sex, "start": start, "end": end, "death": death, "date_order": date_order}
    return _long(read_range(read_records, records, how_to_read, **chosen))


@worksheet_function(
    "tables",
    say("A clean table from a range in a publisher's layout, for any other function to take."),
    example=PUBLISHED,
)
def xm_read(
    source: Annotated[Any, SOURCE], kind: Annotated[str, HELD], how_to_read: Annotated[Pairs | None, HOW] = None
) -> pd.DataFrame:
    """A curve keeps its kind and compounding in its header. Policy records give deaths and exposures."""
    kind = kind.strip().lower()
    content = read_range(find_reader(kind), source, how_to_read)
    if isinstance(content, MortalityData):
        return _long(content)
    if isinstance(content, LifeTable):
        return table_cells(content)
    if isinstance(content, Members):
        return with_blanks(content.to_frame())
    if isinstance(content, ImprovementScale):
        rates = content.rates.rename_axis(index="age")
        if isinstance(rates, pd.DataFrame):
            rates = rates.rename_axis(columns="year").T.stack()
        return rates.to_frame("improvement")
    columns, rows = curve_rows(content) if kind == "curve" else to_rows(row_sheets()[kind], content)
    cells = [[plain(value, "en") for value in row] for row in rows]
    return pd.DataFrame(cells, columns=[column.label.en for column in columns], dtype=object)


@worksheet_function(
    "tables",
    say("How a range is read: its cells, each column's role and unit, and what is not used."),
    example={"source": "soa:2585", "kind": "table"},
)
def xm_reading(
    source: Annotated[Any, replace(SOURCE, addressed=True)],
    kind: Annotated[str, HELD],
    how_to_read: Annotated[Pairs | None, HOW] = None,
    language: Annotated[str, choice("en", "ja")("The language of the labels.")] = "en",
) -> pd.DataFrame:
    """The other functions read the range in the same way."""
    reading = read_range(find_reader(kind.strip().lower()), source, how_to_read).reading
    if reading is None:
        raise InputError("The argument source holds no rows. Give the range with its headers.")
    return reading.to_frame(language)
