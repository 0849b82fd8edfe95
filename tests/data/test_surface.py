import pickle

import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from tests.data.sample import AGES, DEATHS, EXPOSURES, RATES, YEARS, assert_is_sample


def frame(values, ages=AGES, years=YEARS):
    return pd.DataFrame(values, ages, years)


def counts(ages=AGES, years=YEARS):
    return xm.MortalityData(deaths=frame(DEATHS, ages, years), exposures=frame(EXPOSURES, ages, years))


def test_any_two_of_deaths_exposures_and_rates_give_the_third():
    assert_is_sample(counts())
    assert_is_sample(xm.MortalityData(deaths=frame(DEATHS), rates=frame(RATES)))
    assert_is_sample(xm.MortalityData(exposures=frame(EXPOSURES), rates=frame(RATES)))
    assert_is_sample(xm.MortalityData(q=frame(1 - np.exp(-RATES))), counts=False)
    assert_is_sample(xm.MortalityData(frame(DEATHS).iloc[::-1, ::-1], frame(EXPOSURES)))
    assert_is_sample(pickle.loads(pickle.dumps(counts())))
    np.testing.assert_allclose(counts().q, 1 - np.exp(-RATES))


def test_the_data_and_the_callers_frames_are_independent():
    deaths = frame(DEATHS.copy())
    data = xm.MortalityData(deaths, frame(EXPOSURES))
    deaths.iloc[0, 0] = 0
    returned = data.deaths
    returned.iloc[1, 1] = 0
    assert_is_sample(data)


def test_select_includes_both_ends_and_refuses_what_is_not_there():
    part = counts().select(ages=(61, 62), years=(2019, None))
    assert part.deaths.equals(counts().deaths.loc[61:62, 2019:])
    with pytest.raises(xm.InputError, match=r"years 2010-2019 were asked for.*2018-2020"):
        counts().select(years=(2010, 2019))
    with pytest.raises(xm.InputError, match="backwards"):
        counts().select(ages=(62, 61))


def test_zero_deaths_are_a_rate_and_zero_exposure_is_none():
    data = xm.MortalityData(frame([[0, 0, 1]] * 4), frame([[10, 0, 0]] * 4))
    np.testing.assert_array_equal(data.rates.loc[60], [0, np.nan, np.nan])


def test_gaps_become_missing_cells_with_a_warning():
    with pytest.warns(xm.XlmortWarning) as caught:
        data = counts([60, 61, 63, 64], [2017, 2019, 2020])
    assert "ages 62" in str(caught[0].message) and "years 2018" in str(caught[1].message)
    assert not data.grouped and data.rates.loc[62].isna().all() and data.rates[2018].isna().all()
    assert data.deaths.loc[63, 2019] == DEATHS[2, 1]


@pytest.mark.parametrize("ages", [["0", "1-4", "5-9", "10-14"], [0, 1, 5, 10]])
def test_groups_are_marked_whether_labelled_or_implied(ages):
    data = counts(ages)
    assert data.age_widths.tolist() == [1, 4, 5, 5] and data.midpoints.tolist() == [0, 2.5, 7, 12]
    assert data.select(ages=(1, 9)).age_labels == ["1-4", "5-9"]
    with pytest.raises(xm.InputError, match=r"needed for cohorts.*1-4"):
        data.require_single_ages("cohorts")
    with pytest.raises(xm.InputError, match="cut through the age group 5-9"):
        data.select(ages=(0, 7))


def test_an_open_group_stays_marked():
    data = counts([60, 61, 62, "63+"])
    assert xm.MortalityData(data.deaths, data.exposures).open_age == data.select(years=(2019, 2019)).open_age == 63
    assert not data.select(ages=(60, 62)).grouped
    data.require_single_ages("a bond", up_to=62)
    with pytest.raises(xm.InputError, match=r"open age group 63\+. Select the ages up to 62"):
        data.require_single_ages("a bond")


def test_q_of_a_group_covers_its_whole_width():
    data = xm.MortalityData(q=frame(1 - np.exp(-5 * RATES), ["0-4", "5-9", "10-14", "15-19"]))
    np.testing.assert_allclose(data.rates, RATES)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"deaths": frame(DEATHS)}, "deaths alone"),
        ({"deaths": frame(EXPOSURES), "exposures": frame(DEATHS)}, "swapped"),
        ({"deaths": frame(-DEATHS), "exposures": frame(EXPOSURES)}, "age 60, year 2018 is -1200.*negative"),
        ({"rates": frame([["x", 0.1, 0.1]] * 4)}, "age 60, year 2018 holds 'x'"),
        ({"deaths": frame(DEATHS).iloc[:, 1:], "exposures": frame(EXPOSURES)}, r"years do not match.*\(2019, 2020\)"),
        ({"rates": frame(RATES).T}, "not an age"),
        ({"rates": frame(RATES, [60, 60, 61, 62])}, "duplicate age 60"),
        ({"rates": frame(RATES, ["60-64", 62, 65, 66])}, "overlap"),
        ({"rates": frame(RATES * 1000)}, "per mille"),
        ({"q": frame(RATES * 1000)}, "at most 1"),
        ({"q": frame(RATES, [60, 65, 70, 75])}, "one year or for whole groups"),
        ({"rates": frame(RATES), "q": frame(RATES)}, "Leave one out"),
    ],
)
def test_bad_frames(arguments, message):
    with pytest.raises(xm.InputError, match=message):
        xm.MortalityData(**arguments)


def test_a_constant_rate_gives_its_reciprocal_as_life_expectancy():
    data = xm.MortalityData(rates=frame(np.full((4, 3), 0.4), [97, 98, 99, "100+"]))
    np.testing.assert_allclose(data.life_table(2019).life_expectancy([97, 100]), 2.5)
