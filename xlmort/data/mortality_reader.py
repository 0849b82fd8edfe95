"""Reading mortality by age and year."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.core.errors import InputError, warn
from xlmort.data import axes, xtbml
from xlmort.data.cells import age_label, normalise
from xlmort.data.grid import Source, as_grids
from xlmort.data.selection import Selection
from xlmort.data.series import NAMES, Entry, Series
from xlmort.data.surface import MortalityData

QUANTITIES = ("m", "q", "deaths", "exposures")

Found = dict[str, tuple[Selection, list[Series]]]


def read_mortality(
    source: Source | None = None,
    *,
    deaths: Source | None = None,
    exposures: Source | None = None,
    rates: Source | None = None,
    q: Source | None = None,
    sex: str | None = None,
    where: Mapping[str, Any] | None = None,
    ages: Any = None,
    years: Any = None,
    quantity: str | None = None,
    initial_exposures: bool = False,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> MortalityData:
    """Read HMD or JMD text, CSV, xlsx, xls, XTbML, a DataFrame, or a table of the SOA collection ("soa:1501").

    `source` holds everything; or `deaths`, `exposures`, `rates` (central, m) and `q` each name a file. `sex` and
    `where` choose among its data: where={"region": "TAS"}; a list of values, or "*" for all, adds their counts.
    `ages` and `years` are pairs (first, last). `quantity` says what a `source` holds if it does not: "m", "q", "deaths"
    or "exposures". `initial_exposures` has half the deaths taken off the exposures. `columns` names headers of your
    own, as in {"deaths": "Claims"}. `decimal` and `encoding` are needed only when an error asks for them.
    """
    quantity = quantity and checks.choice("quantity", quantity, QUANTITIES)
    files = {"deaths": deaths, "exposures": exposures, "m": rates, "q": q}
    files = {role: file for role, file in files.items() if file is not None}
    if source is None and not files:
        raise InputError("Give a file of mortality data, or the files of deaths and exposures.")
    if document := xtbml.open_document(source, sex):
        if files or where or quantity not in (None, "q"):
            raise InputError(f"{document.name} holds q alone. Read it without other files, where or quantity.")
        return _from_document(document, ages, years)

    def select(file: Any) -> Selection:
        return Selection.of(as_grids(file, sheet, encoding), sex=sex, where=where, columns=columns, decimal=decimal)

    found: Found = {}
    for role, file in files.items():
        selection = select(file)
        role = "initial_exposures" if role == "exposures" and "initial_exposures" in selection.roles else role
        found[role] = selection, selection.taken_as(role)
    if source is not None:
        found = _contents(select(source), quantity, set(found)) | found
    frames = {role: _frame(selection, series, role, ages, years) for role, (selection, series) in found.items()}
    selections = [selection for selection, _ in found.values()]
    name = " and ".join(dict.fromkeys(selection.name for selection in selections))
    name += f" ({selections[0].chosen})" if selections[0].chosen else ""
    return _assemble(frames, name, initial_exposures).select(ages, years)


def _from_document(document: xtbml.Document, ages: Any, years: Any) -> MortalityData:
    document.require_mortality()
    if document.parts[0].across != "year":
        raise InputError(f"{document.name} is one life table, with no calendar years. Read it with read_table.")
    q = document.part(None).values
    rows = axes.within("ages", ages, q.index[0], q.index[-1], document.name)
    columns = axes.within("years", years, q.columns[0], q.columns[-1], document.name)
    return MortalityData(q=q.loc[slice(*rows), slice(*columns)], source=document.name)


def _contents(selection: Selection, quantity: str | None, supplied: set[str]) -> Found:
    """The quantities to take from a source, beside those `supplied` by other files. Counts come before rates."""
    held = {role: selection.holding(role) for role in ("deaths", "initial_exposures", "exposures", "m", "q")}
    held["exposures"] = held["exposures"] or selection.holding("population")
    if held["exposures"] or supplied & {"exposures", "initial_exposures"}:
        del held["initial_exposures"]
    if stated := quantity or selection.guess(QUANTITIES):
        held[stated] = selection.taken_as(stated)
    have = {role for role, series in held.items() if series} | supplied
    exposure = next((role for role in ("initial_exposures", "exposures") if role in have), None)
    rate = quantity if quantity in ("m", "q") else next((role for role in ("m", "q") if role in have), None)
    if "deaths" in have and exposure and (quantity not in ("m", "q") or not selection.holding(quantity)):
        roles = ["deaths", exposure]
    elif rate:
        roles = [rate, exposure or ("deaths" if rate == "m" else "")]
    else:
        raise _insufficient(selection, have)
    return {role: (selection, held[role]) for role in roles if held.get(role) and role not in supplied}


def _insufficient(selection: Selection, have: set[str]) -> InputError:
    if selection.unnamed():
        counts = "" if selection.holding("rate") else ' If they are counts, give quantity="deaths" or "exposures".'
        return InputError(
            f"{selection.name} does not say whether its values are central death rates (m) or death probabilities "
            f'(q). Give quantity="m" or quantity="q", or put mx or qx in the header or the title.{counts}'
        )
    if have:
        (held, *_) = sorted(have)
        lacking = "exposures" if held == "deaths" else "deaths"
        return InputError(
            f"{selection.name} holds {NAMES.get(held, held)}, but no {lacking}. Give the file of {lacking} as well, or "
            f'name their column, as in columns={{"{lacking}": "My header"}}.'
        )
    headers = axes.listing(dict.fromkeys(one.label for one in selection.series))
    return InputError(
        f"{selection.name} has no deaths, exposures, m or q among its columns ({headers}). Name them, as in "
        'columns={"deaths": "My header"}.'
    )


def _middle(entry: Entry) -> int:
    if entry.period is None:
        raise InputError(
            f"{entry.series.sheet.table.grid.source} has no calendar years. Add a column such as Year or 暦年, or put "
            "years across the header. For a single life table, use read_table."
        )
    return sum(entry.period) // 2


def _frame(selection: Selection, series: list[Series], role: str, ages: Any, years: Any) -> pd.DataFrame:
    """One quantity by age and year. Cells outside `ages` and `years` are not read, so their faults do no harm."""
    (first_age, last_age), (first_year, last_year) = axes.bounds("ages", ages), axes.bounds("years", years)
    seen_ages: set[int] = set()
    seen_years: set[int] = set()

    def keep(entry: Entry) -> bool:
        year = _middle(entry)
        seen_years.add(year)
        seen_ages.update((entry.age, entry.age + int(entry.width) - 1 if entry.width < np.inf else entry.age))
        in_ages = entry.age + entry.width > (first_age or 0) and (last_age is None or entry.age <= last_age)
        return in_ages and (first_year or year) <= year <= (last_year or year)

    cells = selection.cells(series, role, keep)
    axes.within("ages", ages, min(seen_ages), max(seen_ages), selection.name)
    axes.within("years", years, min(seen_years), max(seen_years), selection.name)
    if not cells:
        raise InputError(f"{selection.name} has no data for those ages and years. Its years: {axes.spans(seen_years)}.")
    groups, periods = sorted({cell[:2] for cell in cells}), sorted({cell[2] or (0, 0) for cell in cells})
    _warn_of_doubts(selection.name, series, role, periods, len(groups) * len(periods) - len(cells))
    rows = {group: row for row, group in enumerate(groups)}
    columns: dict[Any, int] = {period: column for column, period in enumerate(periods)}
    values = np.full((len(groups), len(periods)), np.nan)
    for (age, width, period), value in cells.items():
        values[rows[age, width], columns[period]] = value
    return pd.DataFrame(values, [age_label(*group) for group in groups], [sum(period) // 2 for period in periods])


def _warn_of_doubts(name: str, series: list[Series], role: str, periods: list[tuple[int, int]], absent: int) -> None:
    if absent:
        warn(f"{name} has no row for {absent:,} of its age-year cells. They count as missing, not as zero.")
    if long := [period for period in periods if period[0] != period[1]]:
        warn(f"{name}: each period of several years, such as {long[-1][0]}-{long[-1][1]}, stands at its middle year.")
    if role == "exposures" and "population size" in normalise(series[0].sheet.table.title):
        warn(f"{name} counts the population on 1 January, which differs from exposure. Prefer the file of exposures.")


def _assemble(frames: dict[str, pd.DataFrame], name: str, initial: bool) -> MortalityData:
    initial = initial or "initial_exposures" in frames
    exposures = frames.get("exposures", frames.get("initial_exposures"))
    if initial and (exposures is None or "deaths" not in frames):
        raise InputError(f"{name}: initial exposures can be read only together with deaths.")
    data = MortalityData(frames.get("deaths"), exposures, rates=frames.get("m"), q=frames.get("q"), source=name)
    if not initial:
        return data
    central = (data.exposures - data.deaths / 2).set_axis(data.age_labels)
    return MortalityData(data.deaths.set_axis(data.age_labels), central, source=name)
