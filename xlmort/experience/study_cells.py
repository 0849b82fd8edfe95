"""The sums that a study keeps for each age, calendar year, policy year and class of lives."""

import numpy as np
import pandas as pd

from xlmort.core.checks import Floats, Ints
from xlmort.data import exposure
from xlmort.data.readers.life_records import ObservedLives
from xlmort.data.readers.values import MAX_AGE

_SPAN = MAX_AGE + 3


def sum_cells(lives: ObservedLives, classes: Ints, amounts: Floats | None, annual: bool) -> pd.DataFrame:
    """A row for each class, age, year and policy year. A sum ending _1 is weighted by amounts, and _2 by their squares.

    `central` is the time at risk in calendar years. `exposure` is the same unless it is `annual`: then it is in policy
    years, and whoever leaves by the decrement is exposed to the end of theirs, in the cell in which they left.
    `records` shares out a count of 1 for each policy year of each life.
    """
    frames = []
    for whole in exposure.spells_by_year(lives.birth, lives.start, lives.stop):
        spells, policy_year = exposure.by_policy_year(whole, lives.entry)
        life, days = spells.life, spells.end - spells.begin
        left = lives.left[life] & (spells.end == lives.stop[life])
        sums = {"events": left.astype(float), "central": days / spells.days_in_year}
        sums["exposure"] = sums["central"]
        if annual:
            opened, closed = (exposure.anniversary(lives.entry[life], policy_year - back) for back in (1, 0))
            sums["exposure"] = (days + left * (closed - spells.end)) / (closed - opened)
            sums["records"] = days / (np.minimum(lives.stop[life], closed) - np.maximum(lives.start[life], opened))
        cell, keys = pd.factorize((classes[life] * _SPAN + spells.age) * _SPAN + policy_year)
        frame = {"class": keys // _SPAN**2, "age": keys // _SPAN % _SPAN, "policy_year": keys % _SPAN}
        for power in range(1 if amounts is None else 3):
            weights = 1.0 if amounts is None else amounts[life] ** power
            frame |= {f"{name}_{power}": np.bincount(cell, each * weights, len(keys)) for name, each in sums.items()}
        frames.append(pd.DataFrame(frame).assign(year=spells.year))
    return pd.concat(frames, ignore_index=True)


def likely_rates(cells: pd.DataFrame) -> Floats:
    """A rough rate for each cell, by sex, age and size, which says whose amounts the claims are likely to be.

    The variance of a sum of amounts then rests on all lives at risk, and not on the few large ones that were claimed.
    """

    def ratio(base: pd.Series, by: list[str], prior: float) -> pd.Series:
        both = pd.DataFrame({"events": cells["events_0"], "base": base})
        sums = both.groupby([cells[key] for key in by], observed=True).transform("sum")
        overall = max(both["events"].sum(), 1.0) / base.sum()
        return (sums["events"] + prior) / (sums["base"] + prior / overall)

    by_age = ratio(cells["exposure_0"], ["sex", "age"], 0.1)
    return (by_age * ratio(by_age * cells["exposure_0"], ["sex", "size"], 1.0)).to_numpy()
