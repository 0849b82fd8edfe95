"""A long-term rate of improvement, on scales, forecasts and paths."""

import pickle

import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from tests.projection.simulated import assert_paths_follow, counts, population, portfolio
from xlmort.core.errors import collect_warnings
from xlmort.projection.assumptions import Assumptions
from xlmort.projection.projected_scale import scale_of

MP_2020 = "62: 1.35%, 80: 1.1%, 95: 0.4%, 115: 0"

pytestmark = pytest.mark.filterwarnings("ignore::xlmort.ProjectionWarning")


@pytest.fixture(scope="module")
def data():
    return population(years=20, cohort=0.02)


@pytest.fixture(scope="module")
def fit(data):
    return xm.fit(data)


@pytest.fixture(scope="module")
def bayesian(data):
    return xm.fit(data.select(ages=(70, 79)), "Bayesian", draws=300, burn_in=100)


@pytest.mark.parametrize(
    ("number", "year", "rate", "taper", "oldest"),
    [
        (3610, 2016, MP_2020, None, 109),
        (3609, 2016, MP_2020, None, 109),
        (3608, 2015, {85: 0.01, 95: 0.0085, 115: 0}, (95, 115), 120),
        (3607, 2015, {85: 0.01, 95: 0.0085, 115: 0}, (95, 115), 120),
    ],
)
def test_the_mp_scales_are_rebuilt_from_their_past(number, year, rate, taper, oldest):
    published = xm.read_scale(f"soa:{number}").rates
    rebuilt = xm.ImprovementScale(published.loc[:, :year]).converging(rate, taper=taper).rates
    later = published.loc[:oldest, year + 1 :]
    assert later.shape[1] == 20
    assert (rebuilt.loc[later.index, later.columns] - later).abs().to_numpy().max() <= 1.0001e-4


def test_a_scale_by_age_needs_its_jump_off_year():
    scale = xm.ImprovementScale(pd.Series(0.03, range(60, 70)))
    with pytest.raises(xm.InputError, match="Give the year"):
        scale.converging(0.01)
    assert scale.converging(0.01, 2020, 4).rates.loc[65].tolist() == pytest.approx(
        [0.03, 0.026875, 0.02, 0.013125, 0.01]
    )


def test_a_fit_converges_as_the_scale_of_its_own_improvement_does():
    ages, years = np.arange(40, 70), np.arange(1990, 2001)
    falls = pd.Series(np.linspace(0.03, 0.01, len(ages)), ages)
    q = pd.DataFrame(
        np.exp(-10 + 0.09 * ages)[:, None] * (1 - falls.to_numpy()[:, None]) ** (years - 1990), ages, years
    )
    ours = xm.fit(xm.MortalityData(q=q), link="logq", method="svd").forecast(20, long_term_rate=MP_2020).improvement()
    scale = xm.ImprovementScale(falls).converging(MP_2020, 2000).rates
    assert ours[2001].to_numpy() == pytest.approx(falls, abs=4e-4)
    # The fit knows each cohort two years later than the scale does, when its rate is two ages further on.
    assert ours.to_numpy() == pytest.approx(scale.loc[:, 2001:], abs=7e-4)
    assert ours[2020].to_numpy() == pytest.approx(scale[2020], abs=1e-12)


@pytest.mark.parametrize("model", ["M1", "M3", "M4", "M5", "Oikawa", "Bayesian"])
def test_every_model_leaves_its_own_pace_for_the_rate(data, bayesian, model):
    options = {"penalty": (100, 100)} if model == "M4" else {}
    fit = bayesian if model == "Bayesian" else xm.fit(data.select((65, 89), (1989, None)), model, **options)
    own, forecast = fit.forecast(2), fit.forecast(2, long_term_rate=0.005)
    assert forecast.improvement()[2001].to_numpy() == pytest.approx(own.improvement()[2001], abs=1.5e-3)
    assert forecast.longer(24).improvement().loc[:, 2020:].to_numpy() == pytest.approx(0.005, abs=1e-9)
    assert forecast.past_rates == pytest.approx(own.past_rates)
    if own.predictor_sd is not None and own.link == "log":
        assert (forecast.upper / forecast.rates).to_numpy() == pytest.approx(own.upper / own.rates)


def test_rates_by_age_are_interpolated_and_the_years_to_converge_act(fit):
    last = fit.forecast(5, long_term_rate=MP_2020, convergence="3, 5").improvement()[2005]
    assert last[[60, 62, 71, 80, 95]].tolist() == pytest.approx([0.0135, 0.0135, 0.01225, 0.011, 0.004])


def test_paths_surround_the_forecast_also_past_their_horizon(fit, bayesian):
    for source, centre in ((fit, fit), (fit.bootstrap(5), fit), (bayesian, bayesian)):
        scenarios = pickle.loads(pickle.dumps(source.simulate(3, 4, long_term_rate=0.0)))
        moved = (centre.forecast(25, long_term_rate=0.0).rates / centre.forecast(25).rates).loc[70, 2025]
        assert moved > 1.1
        assert scenarios.rates(70, 2025) / source.simulate(3, 4).rates(70, 2025) == pytest.approx(moved)
    assert_paths_follow(fit.forecast(40, long_term_rate=0.0), fit.simulate(3, 3000, long_term_rate=0.0), [70, 78])


def test_a_shift_can_be_put_on_other_rates_and_taken_off(fit):
    held = fit.simulate(10, 1, long_term_rate=0.03).population()
    own, moved = (fit.forecast(8, long_term_rate=rate).rates.to_numpy() for rate in (None, 0.03))
    assert held.shifted(own) == pytest.approx(moved)
    assert held.shifted(moved, -1) == pytest.approx(own)


def test_a_portfolio_keeps_its_distance_from_its_reference(fit):
    lives = portfolio(years=20, cohort=0.02).select(ages=(65, 80))
    group = xm.fit_relative(fit, {"lives": lives}, "M1-CAE")
    tables = {
        rate: [each.forecast(1, long_term_rate=rate).period_table(2030).q for each in (group["lives"], fit)]
        for rate in (None, 0.0)
    }
    ratios = [(np.log1p(-own.loc[65:95]) / np.log1p(-theirs.loc[65:95])).to_numpy() for own, theirs in tables.values()]
    assert ratios[1] == pytest.approx(ratios[0])
    assert tables[0.0][0][70] > 1.3 * tables[None][0][70]
    scenarios = group.simulate(30, 3000, long_term_rate=0.0)
    assert_paths_follow(group.forecast(30, long_term_rate=0.0)["lives"], scenarios, [66, 80])
    assert_paths_follow(fit.forecast(30, long_term_rate=0.0), scenarios, [60, 95], "reference")
    assert np.median(scenarios.rates(88, 2030)) == pytest.approx(-np.log1p(-tables[0.0][0][88]), rel=0.01)


def test_the_verdict_is_on_the_converged_rates(fit):
    assert fit.verdict().plausible
    verdicts = [fit.verdict(long_term_rate=0.09), fit.bootstrap(2).verdict(long_term_rate=0.09)]
    for make in (fit.forecast, fit.simulate):
        with pytest.warns(xm.ProjectionWarning, match="implausible"):
            verdicts.append(make(55, long_term_rate=0.09).verdict)
    assert not verdicts[0].plausible
    assert set(verdicts) == {verdicts[0]}


@pytest.mark.filterwarnings("error::xlmort.ProjectionWarning")
def test_a_rate_that_cures_a_runaway_cures_its_verdict():
    ages, years = np.arange(60, 96), np.arange(1990, 2001)
    steep = xm.fit(counts(pd.DataFrame(np.exp(-10 + 0.095 * ages[:, None] - 0.06 * (years - 1990)), ages, years)))
    assert not steep.verdict().plausible
    options = {"long_term_rate": 0.035, "convergence": 2}
    assert steep.forecast(55, **options).verdict.plausible
    assert steep.simulate(55, 1, **options).verdict.plausible


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_an_exported_scale_rebuilds_the_forecast_s_tables(fit, tmp_path, suffix):
    forecast = fit.forecast(4, long_term_rate=MP_2020)
    scale_of(forecast).save(path := tmp_path / f"scale{suffix}")
    rebuilt = xm.read_scale(path).apply(forecast.period_table(2000), 2000, year=2004)
    assert rebuilt.q.to_numpy() == pytest.approx(forecast.period_table(2004).q, rel=1e-9)
    grouped = xm.ImprovementScale(pd.Series({"60-64": 0.02, "65-69": 0.015, "70+": 0.01}))
    grouped.save(path)
    assert xm.read_scale(path).rates.to_dict() == {60: 0.02, 65: 0.015, 70: 0.01}


@pytest.mark.parametrize("given", [{80: 0.01, 62: 0.02}, pd.Series({62: 0.02, 80: 0.01}), "６２：２％、80: 0.01"])
def test_rates_by_age_have_several_spellings(given):
    assert Assumptions(long_term_rate=given).long_term_rate == ((62, 0.02), (80, 0.01))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"long_term_rate": 1.5}, "Write 1.5% as 0.015"),
        ({"long_term_rate": "62: 1.35, 80: 1.1"}, "at age 62 is 1.35"),
        ({"long_term_rate": "62: 1%, 62: 2%"}, "twice"),
        ({"long_term_rate": "62: 1,35%"}, "ages with their rates"),
        ({"long_term_rate": "high"}, "one rate"),
        ({"long_term_rate": [0.01, 0.02]}, "one rate"),
        ({"long_term_rate": {}}, "one rate"),
        ({"long_term_rate": True}, "number"),
        ({"convergence": (1, 2, 3)}, "by age and by cohort"),
        ({"convergence": "0, 20"}, "at least 1"),
    ],
)
def test_bad_input_is_refused(fit, options, message):
    with pytest.raises(xm.InputError, match=message):
        fit.forecast(1, **options)


def test_convergence_without_a_rate_is_reported(fit):
    for make in (fit.forecast, fit.simulate, fit.verdict):
        with pytest.warns(xm.UnusedInputWarning, match="only with a long-term rate"):
            make(1, convergence=(5, 5))


@pytest.mark.parametrize("closure", ["kannisto", None])
def test_a_scale_can_start_from_an_earlier_table(fit, closure):
    forecast = fit.forecast(20, long_term_rate=0.015)
    base, ages = forecast.period_table(1995), slice(None if closure else 60, None if closure else 95)
    with pytest.raises(xm.InputError, match="base_year 1995"):
        scale_of(forecast, closure).apply(base, 1995, year=2030)
    rebuilt = scale_of(forecast, closure, base_year=1995).apply(base, 1995, year=2020)
    assert rebuilt.q.loc[ages].to_numpy() == pytest.approx(forecast.period_table(2020).q.loc[ages], rel=1e-9)


def test_a_scale_that_ends_before_it_has_converged_says_so(fit):
    with pytest.warns(xm.MethodWarning, match=r"ends in 2005.* goes on at 0\.\d+%"):
        scale_of(fit.forecast(5, long_term_rate=0.0))
    with collect_warnings() as messages:
        scale_of(fit.forecast(20, long_term_rate=0.0))
        scale_of(fit.forecast(5))
    assert not messages


def test_rates_for_ages_that_the_closure_governs_are_reported(data):
    young = xm.fit(data.select(ages=(60, 89)))
    for make in (young.forecast, young.simulate):
        with pytest.warns(xm.UnusedInputWarning, match="up to age 115, but only the ages fitted, up to 89"):
            make(3, long_term_rate=MP_2020)
    with collect_warnings() as messages:
        young.forecast(3, long_term_rate="62: 1.35%, 115: 0")
    assert not messages
