import numpy as np
import pandas as pd
import pytest
from scipy import stats

import xlmort as xm
from tests.scenarios.recipes import known

pytestmark = pytest.mark.kernel

PATHS = 100_000


def added(factor, age=70, link="log", paths=PATHS):
    """What a factor adds to its target at one age, paths x years."""
    base = known(paths, horizon=10, link=link)
    scale = {"log_m": np.log, "q": lambda m: -np.expm1(-m), "log_q": lambda m: np.log(-np.expm1(-m))}[factor.on]
    return scale(base.with_factors(factor).rates(age, base.years)) - scale(base.rates(age, base.years))


def assert_mean(sample, expected):
    assert abs(sample.mean() - expected) < 4 * sample.std() / len(sample) ** 0.5


@pytest.mark.parametrize("link", ["log", "logit", "logq"])
@pytest.mark.parametrize("on", ["log_m", "q", "log_q"])
def test_a_shift_lands_on_its_target_whatever_the_link(on, link):
    shift = xm.Shift(on=on, size=0.1, ages={60: 0.0, 80: 0.4})
    np.testing.assert_allclose(added(shift, link=link, paths=50), 0.02, rtol=1e-9)


def test_a_trend_is_a_random_walk_whose_drift_wang_moves():
    last = added(xm.Trend(drift=0.01, volatility=0.02, theta=0.5))[:, -1]
    assert_mean(last, 10 * (0.01 + 0.5 * 0.02))
    assert last.std() == pytest.approx(0.02 * 10**0.5, rel=0.01)


@pytest.mark.parametrize(
    ("terms", "left"),
    [
        ({}, [1]),
        ({"duration": 3}, [1, 1, 1]),
        ({"persistence": "lasting"}, [1] * 10),
        ({"persistence": "decaying", "half_life": 2}, 0.5 ** (np.arange(10) / 2)),
    ],
)
def test_jump_moments(terms, left):
    chance, size, sd = 0.1, 0.3, 0.2
    last = added(xm.Jump(on="log_m", probability=chance, size=size, size_sd=sd, **terms))[:, -1]
    assert_mean(last, chance * size * np.sum(left))
    variance = (chance * (size**2 + sd**2) - (chance * size) ** 2) * np.sum(np.square(left))
    assert_mean((last - last.mean()) ** 2, variance)


def test_heat_above_the_base_meets_its_closed_form():
    mean, sd = 0.0325 * 10, 2.26
    degrees = mean * stats.norm.cdf(mean / sd) + sd * stats.norm.pdf(mean / sd)
    assert_mean(added(xm.HeatStress())[:, -1], degrees * 2e-6 * 92)


def test_heat_by_change_sums_to_the_last_temperature():
    heat = xm.HeatStress(degrees="change")
    temperature = known(200, horizon=10).with_factors(heat).factor("heat")
    np.testing.assert_allclose(added(heat, paths=200).sum(axis=1), (temperature[:, -1] - 30) * 184e-6, atol=1e-14)


def test_an_age_range_spares_other_ages():
    assert np.abs(added(xm.Jump(probability=1, ages=(71, 80)), paths=10)).max() < 1e-15


def test_q_stays_a_probability():
    base = known(10)
    assert np.all(base.with_factors(xm.Shift(on="q", size=-2)).survival(65, 5) == 1)
    assert np.all(base.with_factors(xm.Shift(on="q", size=2)).survival(65, 5) < 2e-15)


def test_a_factor_keeps_its_numbers_when_others_join():
    alone = known(300).with_factors(xm.HeatStress()).factor("heat")
    assert np.array_equal(known(300).with_factors(xm.Jump(), xm.HeatStress()).factor("heat"), alone)


def test_correlation():
    trends = xm.Trend(name="a", volatility=1), xm.Trend(name="b", volatility=1)
    scenarios = known(PATHS, horizon=2).with_factors(*trends, correlation=[[1, -0.6], [-0.6, 1]])
    a, b = (scenarios.with_factors(xm.Jump()).factor(name)[:, 0] for name in "ab")
    np.testing.assert_allclose(np.cov(a, b), [[1, -0.6], [-0.6, 1]], atol=0.015)


def correlated(matrix):
    return known().with_factors(*(xm.Trend(name=name) for name in "abc"[: len(matrix)]), correlation=matrix)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: xm.Jump(probability=2), "'pandemic': probability is a probability and must lie from 0 to 1"),
        (lambda: xm.Jump(size=5), "size must be at most 1"),
        (lambda: xm.Jump(on="m"), "log_m, q, log_q"),
        (lambda: xm.Trend(volatility=-1), "volatility must be at least 0"),
        (lambda: xm.Trend(ages={65: np.nan}), "weight at 65"),
        (lambda: xm.Trend(ages=(80, 70)), "at least 80"),
        (lambda: known().with_factors(xm.Jump(), xm.Jump()), "Two factors are named"),
        (lambda: known().factor("heat"), "no factor 'heat'"),
        (lambda: correlated([[1, 0.5], [0.4, 1]]), "row 1, column 2.*symmetric"),
        (lambda: correlated([[1, 1.5], [1.5, 1]]), "from -1 to 1"),
        (lambda: correlated([[0.5, 0], [0, 1]]), "diagonal"),
        (lambda: correlated([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), "not positive semi-definite"),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(xm.InputError, match=message):
        ask()


def simulated_history(jumps):
    rng, ages, years = np.random.default_rng(3), np.arange(20, 61), np.arange(1800, 1800 + len(jumps))
    level = np.cumsum(rng.normal(-0.005, 0.005, len(years))) + rng.normal(0, 0.02, len(years))
    log_rates = -8 + 0.07 * ages[:, None] + level + np.outer(np.linspace(1.5, 0.5, len(ages)), jumps)
    return xm.MortalityData(rates=pd.DataFrame(np.exp(log_rates), ages, years))


def test_planted_jumps_are_found():
    jumps = np.zeros(220)
    jumps[7::20] = np.linspace(0.3, 0.5, 11)
    estimate = xm.estimate_jump(simulated_history(jumps), threshold=4)
    assert list(estimate.events.index) == list(range(1807, 2020, 20))
    assert estimate.factor.probability == pytest.approx(0.05)
    assert estimate.factor.size == pytest.approx(0.4, abs=0.02)
    np.testing.assert_allclose(estimate.factor.profile(np.array([20, 60])), [1.5, 0.5], atol=0.05)
    assert len(estimate.plot().axes[0].collections[0].get_offsets()) == 11


def test_a_calm_history_has_no_jump_model():
    with pytest.raises(xm.InputError, match="too few to estimate"):
        xm.estimate_jump(simulated_history(np.zeros(60)), threshold=5)


def test_france_shows_its_wars_and_epidemics(shared):
    folder = shared / "data" / "hmd"
    files = {"deaths": folder / "FRATNP.Deaths_1x1.txt", "exposures": folder / "FRATNP.Exposures_1x1.txt"}
    events = xm.estimate_jump(xm.read_mortality(**files, sex="male").select(ages=(20, 90))).events
    assert {1849, 1871, 1914, 1915, 1918, 1940, 1944} <= set(events.index)
    assert len(events) < 25
