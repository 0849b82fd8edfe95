"""Annuities with real terms, against published figures and a sum written out payment by payment."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from tests.data.test_worksheet import call
from xlmort.data.joint_lives import joint_annuity

MAKEHAM = xm.LifeTable.from_law(xm.MortalityLaw("makeham", {"A": 0.00022, "B": 2.7e-6, "c": 1.124}))
SHORT = xm.LifeTable({90: 0.2, 91: 0.3, 92: 0.45, 93: 0.6, 94: 1.0})
OTHER = xm.LifeTable({80: 0.05, 81: 0.1, 82: 0.1, 83: 0.2, 84: 0.3, 85: 0.5, 86: 0.7, 87: 1.0})


def cells(table):
    return [["age", "q"], *map(list, table.q.items())]


def alive(table, age, years):
    """With uniform deaths, survivors are a broken line through the whole ages."""
    ages, survivors = [*table.ages, table.ages[-1] + 1], np.cumprod([1, *(1 - table.q.to_numpy())])
    return np.interp(age + years, ages, survivors) / np.interp(age, ages, survivors)


def written_out(chance, rate, term, due, deferred, frequency, escalation, guarantee):
    year, period = np.transpose(list(product(range(term), range(frequency))))
    time = deferred + year + (period + (not due)) / frequency
    paid = chance(np.where(year < guarantee, deferred, time))
    return (paid * (1 + escalation) ** year / frequency / (1 + rate) ** time).sum()


@pytest.mark.parametrize(
    ("other_age", "terms", "expected"),
    [
        (65, {}, 11.683090),
        (65, {"status": "last"}, 15.416490),
        (62, {"status": "reversionary"}, 2.257738),
        (65, {"frequency": 12}, 11.217163),
        (62, {"term": 10}, 7.663982),
    ],
)
def test_the_standard_ultimate_table_on_two_lives(other_age, terms, expected):
    assert joint_annuity(MAKEHAM, 65, MAKEHAM, other_age, 0.05, due=True, **terms) == pytest.approx(expected, abs=5e-7)


def test_the_standard_ultimate_table_with_a_guarantee_and_with_escalation():
    terms = {"guarantee": [[10], [0], [10], [0]], "escalation": [[0], [0.02], [0], [0.02]]}
    found = call("XM_ANNUITY", table=cells(MAKEHAM), age=[[65], [65], [60], [60]], rate=0.05, due=True, **terms)
    np.testing.assert_allclose(np.ravel(found), [13.814095, 16.540361, 15.056348, 18.692004], atol=5e-7)


@pytest.mark.parametrize(("due", "frequency"), [(True, 1), (False, 1), (True, 12), (False, 4)])
def test_every_term_together_equals_the_payments_written_out(due, frequency):
    rows = list(product([90, 90.25, 93.9, 94.5], [0.0, 0.04], [7, 12], [0, 0.6, 2], [0, 0.03], [0, 2, 7]))
    age, rate, term, deferred, escalation, guarantee = np.transpose(rows)
    terms = {"deferred": deferred, "frequency": frequency, "escalation": escalation}
    statuses = {
        "joint": (guarantee, lambda x, y: x * y),
        "last": (guarantee, lambda x, y: 1 - (1 - x) * (1 - y)),
        "reversionary": (0 * guarantee, lambda x, y: y - x * y),
    }
    for status, (certain, rule) in statuses.items():
        found = joint_annuity(SHORT, age, OTHER, 80.7, rate, term, due, status=status, guarantee=certain, **terms)
        for at in range(0, len(rows), 13):

            def chance(time, rule=rule, at=at):
                return rule(alive(SHORT, age[at], time), alive(OTHER, 80.7, time))

            own = rate[at], int(term[at]), due, deferred[at], frequency, escalation[at], certain[at]
            assert found[at] == pytest.approx(written_out(chance, *own), abs=1e-11), (status, rows[at])


def test_many_distinct_contracts_equal_single_calls():
    rng = np.random.default_rng(1)
    ages, others = rng.uniform(60, 100, (2, 400))
    values = joint_annuity(MAKEHAM, ages, MAKEHAM, others, 0.02, frequency=12, status="last")
    for at in (0, 199, 399):
        alone = joint_annuity(MAKEHAM, ages[at], MAKEHAM, others[at], 0.02, frequency=12, status="last")
        assert values[at] == pytest.approx(alone, rel=1e-13)


def test_formulas_take_exact_ages():
    table = cells(SHORT)
    assert call("XM_SURVIVAL", table=table, age=90.5, term=1.25) == [[pytest.approx(alive(SHORT, 90.5, 1.25))]]
    deaths = -np.diff([alive(SHORT, 90.5, 0.25 + year) for year in range(7)])
    expected = deaths @ 1.03 ** -np.arange(1.25, 7)
    assert call("XM_INSURANCE", table=table, age=90.5, rate=0.03, deferred=0.25) == [[pytest.approx(expected)]]
    lives = {"table": cells(MAKEHAM), "age": 65, "other_table": cells(MAKEHAM), "other_age": 62}
    assert call("XM_JOINT_ANNUITY", **lives, rate=0.05, status="Reversionary") == [[pytest.approx(2.2577384)]]


def test_a_table_is_scaled_and_rated():
    adjusted = call("XM_TABLE_ADJUST", table=cells(SHORT), factor=2, rating=3)
    assert [row[:2] for row in adjusted[1:]] == [[87, 0.4], [88, 0.6], [89, 0.9], [90, 1]]
    lighter = call("XM_TABLE_ADJUST", table=cells(SHORT), factor=0.5, rating=-1)
    assert [row[:2] for row in lighter[-2:]] == [[94, 0.3], [95, 1]]


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"escalation": 2}, "Write 1.5% as 0.015"),
        ({"guarantee": 10, "term": 5}, "longer than the annuity's term"),
        ({"guarantee": 5, "status": "reversionary"}, "no guarantee"),
        ({"term": 2.3, "frequency": 12}, "whole number of periods"),
        ({"status": "single"}, "joint, last, reversionary"),
        ({"other_table": 62}, "other_table must be a LifeTable"),
        ({"other_table": xm.LifeTable(pd.Series(0.1, range(60, 70))), "term": 8, "other_age": 62.5}, "beyond 69"),
    ],
)
def test_refusals(terms, words):
    with pytest.raises(xm.InputError, match=words):
        joint_annuity(MAKEHAM, 65, **{"other_table": MAKEHAM, "other_age": 62, "rate": 0.05, **terms})


def test_an_escalation_that_looks_like_a_percentage_is_reported():
    with pytest.warns(xm.DataWarning, match="write 0.005"):
        joint_annuity(MAKEHAM, 65, MAKEHAM, 62, 0.05, escalation=0.5)
