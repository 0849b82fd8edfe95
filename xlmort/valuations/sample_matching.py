"""Which rows of a data sheet are a sample's. Content alone decides, since a paste leaves no other trace."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from xlmort.core.glossary import Text, say
from xlmort.data import LifeTable, MortalityData
from xlmort.data.axes import listing, spans
from xlmort.data.readers.fields import Records
from xlmort.data.readers.member_sheet import MemberSheet

# A cell may equal the sample's by chance, but so many ages in a row do not.
_RUN = 4
# So many cells that share no value with a sample are other data, and no edit of it.
_OTHER_DATA = 10


@dataclass(frozen=True)
class Match:
    """Of a sheet's `total` rows, `count` are the sample's, and `where` names them.

    `joined` marks, by age and year, simulated cells that stand beside other data.
    """

    total: int
    count: int = 0
    where: Text | None = None
    joined: pd.DataFrame | None = None


def match(content: Any, samples: Iterable[Any]) -> Match:
    """Against the first of `samples` of which `content` has any row. A row that was edited is the user's."""
    if isinstance(content, Records):
        return _match_records(content, [row for sample in samples for row in sample.rows])
    if isinstance(content, MemberSheet):
        return _match_members(content, samples)
    for sample in samples:
        found = _match_table(content, sample) if isinstance(content, LifeTable) else _match_mortality(content, sample)
        if found.count:
            return found
    return Match(int(content is not None))


def _filled(row: dict[str, Any]) -> dict[str, Any]:
    cells = {key: value for key, value in row.items() if value is not None}
    return {key: float(f"{value:.9g}") if isinstance(value, float) else value for key, value in cells.items()}


def _match_records(records: Records, sample_rows: list[dict[str, Any]]) -> Match:
    known = {frozenset(_filled(row).items()) for row in sample_rows}
    found = [at for at, row in enumerate(records.rows if known else ()) if frozenset(_filled(row).items()) in known]
    numbers = [int(re.findall(r"\d+", records.places[at])[-1]) if records.places else at + 1 for at in found]
    names = listing(dict.fromkeys(next(iter(_filled(records.rows[at]).values())) for at in found), 6)
    return Match(len(records.rows), len(found), say("rows {rows}: {names}", rows=spans(numbers), names=names))


def _match_members(sheet: MemberSheet, samples: Iterable[MemberSheet]) -> Match:
    known = {row for sample in samples for row in zip(*sample.cells.values(), strict=True)}
    found = [at for at, row in enumerate(zip(*sheet.cells.values(), strict=True) if known else ()) if row in known]
    rows, ids = [sheet.row_numbers[at + 1] for at in found], sheet.cells["id"]
    where = say("rows {rows}: {names}", rows=spans(rows), names=listing([ids[at] for at in found], 6))
    return Match(len(ids), len(found), where)


def _equal(own: Any, sample: Any) -> Any:
    return np.isclose(own, sample, rtol=1e-9, atol=0)


def _beyond_chance(same: Any, last: Any) -> Any:
    """Of cells by age and year, those in a run of ages. A paste may leave less of the sample's `last` cells."""
    kept = np.zeros_like(same)
    if len(same) >= _RUN:
        starts: Any = sliding_window_view(same, _RUN, axis=0).all(axis=-1)
        for step in range(_RUN):
            kept[step : step + len(starts)] |= starts
    return kept | (same & last)


def _match_table(table: LifeTable, sample: LifeTable) -> Match:
    # Every closed table ends in 1.
    own, theirs = table.q[table.q < 1], sample.q[sample.q < 1]
    found = own.index[_equal(own, theirs.reindex(own.index))]
    return Match(len(own), len(found), say("ages {ages}", ages=spans(found)))


def _match_mortality(data: MortalityData, sample: MortalityData) -> Match:
    def aligned(frame: pd.DataFrame) -> Any:
        return frame.reindex(index=data.ages, columns=data.years).to_numpy()

    filled, other = np.isfinite(data.rate_values), None
    if sample.deaths is None:
        same = np.logical_or.reduce([_equal(values, aligned(sample.q)) for values in printed_columns(data)])
    elif data.deaths is None or data.exposures is None:
        return Match(1)
    else:
        deaths, exposures = (
            _equal(getattr(data, key), aligned(getattr(sample, key))) for key in ("deaths", "exposures")
        )
        same, other = deaths & exposures, filled & ~deaths & ~exposures
    last_year = data.years == sample.years[-1]
    ends_alike = same[np.ix_(data.ages == sample.ages[-1], last_year)].any()
    same = _beyond_chance(same, np.isin(data.ages, sample.ages[1 - _RUN :])[:, None] & last_year & ends_alike)
    where = say(
        "ages {ages} in {years}", ages=spans(data.ages[same.any(axis=1)]), years=spans(data.years[same.any(axis=0)])
    )
    joined = pd.DataFrame(same, data.ages, data.years) if other is not None and other.sum() >= _OTHER_DATA else None
    return Match(int((filled | same).sum()), int(same.sum()), where, joined)


def printed_columns(data: MortalityData) -> list[Any]:
    """Where a sample's q may have gone: a paste can put any of these headers above it."""
    return [values for values in (data.q.to_numpy(), data.rate_values, data.death_values) if values is not None]
