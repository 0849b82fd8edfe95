"""The one change that Oikawa's model gives to young and unborn cohorts."""

import json

import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from xlmort.core.errors import collect_warnings

YEARS = np.arange(1995, 2005)


def change(cohort):
    return -0.01 - 0.0002 * (cohort - 1950)


def by_cohort(first_age, last_age):
    """Rates whose log changes each year by that of the cohort."""
    ages = np.arange(first_age, last_age + 1)
    steps = np.cumsum(change(YEARS - ages[:, None]), axis=1)
    return xm.MortalityData(rates=pd.DataFrame(np.exp(-9 + 0.08 * ages[:, None] + steps), ages, YEARS))


ADULTS = by_cohort(30, 69)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"cutoff": 1950}, change(1950)),
        ({"cutoff": 1950, "young_change": "Mean"}, change(1958)),
        ({"cutoff": 1950, "young_change": "-3%"}, -0.03),
        ({"cutoff": 1950, "young_change": 0}, 0),
        ({"young_change": "held"}, change(1966)),
        ({}, change(1961.5)),
    ],
)
def test_each_rule_is_projected_saved_and_repeated(options, expected, tmp_path):
    fit = xm.fit(ADULTS, "Oikawa", **options)
    fit.save(tmp_path / "fit.json")
    with collect_warnings() as messages:
        loaded = xm.load_fit(tmp_path / "fit.json")
    assert not messages
    for each in (fit, loaded, fit.refit(ADULTS)):
        ratio = each.forecast(20).rates.loc[30, 2024] / ADULTS.rates.loc[30, 2004]
        assert np.log(ratio) == pytest.approx(20 * expected, abs=1e-10)


def test_a_saved_fit_that_names_no_rule_keeps_the_mean(tmp_path):
    path = tmp_path / "fit.json"
    xm.fit(ADULTS, "Oikawa", cutoff=1950, young_change="mean").save(path)
    document = json.loads(path.read_text())
    document["populations"][0]["settings"]["young_change"] = None
    path.write_text(json.dumps(document))
    with collect_warnings() as messages:
        assert xm.load_fit(path).young_change == pytest.approx(change(1958))
    assert not messages


@pytest.mark.parametrize("value", ["last", "3", True, [0.01]])
def test_what_is_neither_a_rule_nor_a_change_is_refused(value):
    with pytest.raises(xm.InputError, match="young_change"):
        xm.fit_cohort_improvement(ADULTS, young_change=value)


def test_a_default_taken_from_children_warns():
    everyone = by_cohort(0, 69)
    with pytest.warns(xm.MethodWarning, match="seen as children, -1.8%.*such as 1964"):
        xm.fit_cohort_improvement(everyone)
    with collect_warnings() as messages:
        xm.fit_cohort_improvement(everyone, cutoff=1964)
        xm.fit_cohort_improvement(everyone, young_change="mean")
        xm.fit_cohort_improvement(ADULTS)
    assert not messages


def test_ages_30_and_40_hardly_improve_as_in_section_4_3(japan):
    data = japan["male"].select(ages=(0, 99), years=(1995, 2004))
    for rule, expected in ((None, 1.04), ("mean", 0.19)):
        fit = xm.fit_cohort_improvement(data, cutoff=1963, young_change=rule, link="logq")
        assert (fit.forecast(46).q[2050] / data.q[2004])[[30, 40]].tolist() == pytest.approx([expected] * 2, abs=0.005)
