"""Finding a pandemic in the data, saying so, and letting its excess fade."""

import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from tests.projection.simulated import assert_paths_follow, counts
from xlmort.core.errors import collect_warnings, kind_of
from xlmort.data.readers.grid import Grid
from xlmort.excel.formulas.fit_block import from_block, to_block
from xlmort.projection.choices import excess_choices
from xlmort.projection.unusual import UnusualYearsWarning, unusual_years, unwatched

AGES, YEARS = np.arange(65, 96), np.arange(2005, 2024)
TREND = pd.DataFrame(np.exp(-10.3 + 0.1 * AGES[:, None] - 0.015 * (YEARS - 2005)), AGES, YEARS)
# In ln m: a hump by age that doubles in its second year, and is then as at first.
EXCESS = 0.05 + 0.1 * np.exp(-(((AGES - 80) / 15) ** 2))
STRUCK = TREND * np.exp(np.outer(EXCESS, np.select([YEARS == 2021, YEARS >= 2020], [2, 1])))
LEFT_OUT = {"exclude_years": "2020-2023"}


@pytest.fixture(scope="module")
def data():
    return counts(STRUCK, 2e7)


@pytest.fixture(scope="module")
def fit(data):
    return xm.fit(data, **LEFT_OUT)


def told(make, *arguments, **options):
    with collect_warnings() as messages:
        make(*arguments, **options)
    return [each for each in messages if kind_of(each) is UnusualYearsWarning]


def excess_of(fit, horizon=1, half_life=2):
    return np.log(fit.forecast(horizon, excess_half_life=half_life).rates / fit.forecast(horizon).rates)


def test_a_simulated_pandemic_is_found_with_its_size():
    struck = TREND * np.where(np.isin(YEARS, [2015, 2016]), 1.2, 1)
    for data in (counts(struck, 2e7), xm.MortalityData(rates=struck)):
        assert unusual_years(data).to_dict() == pytest.approx({2015: 0.2, 2016: 0.2}, abs=0.002)
    assert unusual_years(counts(TREND)).empty


@pytest.mark.parametrize("exposure", [50, 2000])
def test_chance_in_a_small_population_is_seldom_taken_for_one(exposure):
    assert sum(not unusual_years(counts(TREND, exposure, seed)).empty for seed in range(100)) <= 3


def test_a_trend_that_stops_is_no_pandemic():
    assert unusual_years(counts(TREND * np.exp(0.015 * np.maximum(YEARS - 2013, 0)), 2e7)).empty


def test_real_pandemics_are_found_and_other_years_are_not(shared, japan):
    for each in japan.values():
        assert unusual_years(each.select(ages=(55, 94))).index.tolist() == [2020, 2021, 2022, 2023, 2024]
    files = {key: shared / "data" / "hmd" / f"FRATNP.{key.capitalize()}_1x1.txt" for key in ("deaths", "exposures")}
    women = xm.read_mortality(**files, sex="female", ages=(0, 94), years=(1900, None))
    assert unusual_years(women.select(years=(None, 1935))).idxmax() == 1918
    assert unusual_years(women.select(ages=(55, 94), years=(1950, None))).index.tolist() == [2020, 2021, 2022]


def test_a_projection_says_so_until_a_choice_is_made(data, fit):
    kept = xm.fit(data)
    spread = xm.fit_relative(kept, counts(0.8 * STRUCK, 500), "M0")
    block = from_block(Grid([[*row, *[None] * (9 - len(row))] for row in to_block(kept)], "the block"))
    for make in (kept.forecast, kept.simulate, kept.bootstrap(2).simulate, spread.forecast, block.forecast):
        (message,) = told(make, 5)
        assert 'exclude_years="2020-2023"' in message
    assert not told(fit.forecast) + told(fit.simulate) + told(kept.verdict)
    assert not told(xm.fit(data.select(years=(None, 2019))).forecast)
    with unwatched():
        assert not told(kept.forecast)


def test_unusual_years_that_stay_in_are_still_said_and_the_remedy_keeps_the_others(data):
    (message,) = told(xm.fit(data, exclude_years="2010, 2020-2021").forecast)
    assert "unusual years 2022-2023:" in message and 'exclude_years="2010, 2020-2023"' in message
    late = counts(TREND * np.where(YEARS > 2020, 1.15, 1), 2e7)
    assert unusual_years(late).index[0] == 2020
    assert not told(xm.fit(late, exclude_years="2021-2023").forecast)


def test_five_years_before_covid_are_enough_to_find_it(data):
    assert unusual_years(data.select(years=(2015, None))).index.tolist() == [2020, 2021, 2022, 2023]


def test_a_warning_about_a_refit_names_its_choice(data):
    with collect_warnings():
        fit = xm.fit(data, max_iterations=1)
    with collect_warnings() as messages, pytest.raises(xm.NumericalError):
        excess_choices(fit, years="2022-2023")
    assert messages[0].startswith("For the choice with 2022-2023 left out: ")


@pytest.mark.filterwarnings("ignore::xlmort.XlmortWarning")
@pytest.mark.parametrize("model", ["M1", "M3", "M4", "M5", "Oikawa", "Bayesian"])
def test_every_model_recovers_a_known_excess_and_halves_it(data, model):
    options = {"Bayesian": {"draws": 300, "burn_in": 100}, "M4": {"penalty": (100, 1e6)}, "M5": {"link": "log"}}
    found = excess_of(xm.fit(data, model, **LEFT_OUT, **options.get(model, {})), 4)
    assert found[2025].to_numpy() == pytest.approx(EXCESS / 2, abs=0.006)
    assert found[2027].to_numpy() == pytest.approx(found[2025] / 2)


def test_a_small_population_gets_a_smooth_excess_with_or_without_counts():
    small = counts(STRUCK, 1500)
    assert np.abs(np.log(small.rates[2023] / STRUCK[2023])).max() > 0.15
    for data, method in ((small, "mle"), (xm.MortalityData(rates=small.rates), "least-squares")):
        found = excess_of(xm.fit(data, "M5", link="log", method=method, **LEFT_OUT), half_life=1e9)[2024].to_numpy()
        assert np.abs(found - EXCESS).mean() < 0.04
        assert np.abs(np.diff(found, 2)).max() < 0.002


def test_the_years_left_out_hold_the_excess_so_that_nothing_jumps(data, fit):
    forecast, scenarios = fit.forecast(10, excess_half_life=2), fit.simulate(2, 3000, excess_half_life=2)
    assert forecast.past_rates[:, -4:] == pytest.approx(STRUCK.loc[:, 2020:].to_numpy(), rel=0.01)
    assert scenarios.recipe.jump_off_rates(scenarios.population()) == pytest.approx(forecast.past_rates[:, -1])
    assert forecast.improvement()[2024].min() > 0.02
    assert_paths_follow(forecast, scenarios, [65, 80])


def test_an_excess_stands_on_top_of_a_long_term_rate(fit):
    both, rate = (fit.forecast(30, long_term_rate=0.005, excess_half_life=each).rates for each in (2, None))
    assert np.log(both / rate).to_numpy() == pytest.approx(excess_of(fit, 30), abs=1e-12)
    assert excess_of(fit, half_life=0).to_numpy() == pytest.approx(0, abs=1e-12)


def test_a_portfolio_takes_its_reference_s_excess(fit):
    spread = xm.fit_relative(fit, counts(0.8 * STRUCK.loc[70:85, 2010:2018], 500), "M0")
    assert excess_of(spread).to_numpy() == pytest.approx(excess_of(fit).loc[70:85])


def test_an_excess_fades_from_the_last_year_observed():
    data = xm.MortalityData(rates=STRUCK.where(np.broadcast_to(YEARS < 2023, STRUCK.shape)))
    found = excess_of(xm.fit(data, method="least-squares", **LEFT_OUT))
    assert found[2024].to_numpy() == pytest.approx(EXCESS / 2, abs=0.002)


def test_a_half_life_with_nothing_to_fade_is_reported():
    unseen = xm.MortalityData(rates=TREND.where(np.broadcast_to(YEARS < 2020, TREND.shape)))
    for fit, cause in (
        (xm.fit(counts(TREND), exclude_years=2010), "The fit runs to 2023"),
        (xm.fit(unseen, method="least-squares", **LEFT_OUT), "No deaths are observed in 2020-2023"),
    ):
        for make in (fit.simulate, fit.forecast):
            with pytest.warns(xm.UnusedInputWarning, match=cause):
                made = make(3, excess_half_life=2)
        assert made.rates.equals(fit.forecast(3).rates)


@pytest.mark.filterwarnings("ignore::xlmort.ProjectionWarning")
@pytest.mark.parametrize("model", ["M1", "Oikawa", "M1/M0"])
def test_the_choices_are_those_of_fits_made_by_hand(data, model):
    def fitted(**options):
        fit = xm.fit(data, model.partition("/")[0], **options)
        return xm.fit_relative(fit, counts(0.8 * STRUCK, 5000), "M0", **options) if "/" in model else fit

    kept, left_out, options = fitted(), fitted(**LEFT_OUT), {"long_term_rate": 0.01}
    forecasts = [
        fit.forecast(1, excess_half_life=each, **options)
        for fit, each in [(kept, None), (left_out, None), (left_out, 3)]
    ]
    tables = [each.cohort_table(70) for each in forecasts]
    for start in (kept, left_out):
        found = excess_choices(start, 70, 0.02, excess_half_life=3, **options)
        assert found.index.tolist() == ["kept", "left_out", "fading"]
        assert found["annuity"].tolist() == pytest.approx([each.annuity(70, 0.02) for each in tables])
        assert found["life_expectancy"].tolist() == pytest.approx([each.life_expectancy(70) for each in tables])
    assert 0 == found["change"]["kept"] < found["change"]["fading"] < found["change"]["left_out"]


def test_the_choices_need_years_to_choose_about():
    fit = xm.fit(counts(TREND))
    with pytest.raises(xm.InputError, match="not unusual"):
        excess_choices(fit)
    with pytest.raises(xm.InputError, match="years has 2024"):
        excess_choices(fit, years="2020-2024")
    assert excess_choices(fit, years=2015).index.tolist() == ["kept", "left_out"]
