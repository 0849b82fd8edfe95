"""A portfolio in five-year age groups over a reference by single age."""

import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from tests.projection import simulated
from tests.projection.test_worksheet import body, call, cells, long
from xlmort import valuations
from xlmort.core.errors import collect_warnings
from xlmort.projection.selection.backtests import within_reference
from xlmort.valuations.spec import Inputs

REFERENCE = xm.fit(simulated.population())
AGES = np.arange(60, 90)
TRUE_SPREAD = pd.Series(-0.5 + 0.012 * (AGES - 60), AGES)
# Exposures rise and then fall steeply with age, so that a plain mean over a group would be several percent off.
EXPOSURES = pd.DataFrame({year: 4e4 * np.exp(-(((AGES - 68) / 12) ** 2)) for year in range(1991, 2011)}, AGES)
DEATHS = REFERENCE.rates.loc[AGES, 1991:].mul(np.exp(TRUE_SPREAD), axis=0) * EXPOSURES
SINGLE = xm.MortalityData(DEATHS, EXPOSURES)


def in_groups(data, last="85-89"):
    labels = np.repeat([*(f"{age}-{age + 4}" for age in AGES[:-5:5]), last], 5)
    return xm.MortalityData(*(each.groupby(labels).sum() for each in (data.deaths, data.exposures)))


GROUPED = in_groups(SINGLE)
FIT = xm.fit_relative(REFERENCE, GROUPED)


def test_a_known_spread_is_recovered_at_single_ages():
    spread = np.log(FIT.forecast(5).rates / REFERENCE.forecast(5).rates.loc[AGES])
    assert spread[2015].to_numpy() == pytest.approx(TRUE_SPREAD.to_numpy(), abs=0.006)
    assert (FIT.rates * GROUPED.exposures).sum(axis=1).to_numpy() == pytest.approx(GROUPED.deaths.sum(axis=1))
    annuity = xm.LifeAnnuity(67)
    grouped, single = (
        xm.price(annuity, each.simulate(40, 256), 0.015).price for each in (FIT, xm.fit_relative(REFERENCE, SINGLE))
    )
    assert grouped == pytest.approx(single, rel=1e-3)


def test_a_moving_spread_has_paths_a_jump_off_and_a_bootstrap(tmp_path):
    lives = in_groups(simulated.portfolio().select((60, 89), (1991, 2010)))
    xm.fit_relative(REFERENCE, lives, "M1-CAE").save(tmp_path / "fit.json")
    fit = xm.load_fit(tmp_path / "fit.json")
    assert np.corrcoef(fit.kappa, simulated.wander(2, 30)[10:])[0, 1] > 0.9
    forecast = fit.forecast(6, "observed")
    assert forecast.upper.equals(xm.fit_relative(REFERENCE, lives, "M1-CAE").forecast(6, "observed").upper)
    simulated.assert_paths_follow(forecast, fit.simulate(6, 4000, jump_off="observed"), [60, 72, 89])
    assert forecast.past_rates[:, -1].reshape(6, 5).mean(axis=1) == pytest.approx(lives.rates[2010].to_numpy())
    refits = fit.bootstrap(4).simulate(6, 1000, jump_off="observed").rates(72, 2016)
    assert np.median(refits) == pytest.approx(forecast.rates.loc[72, 2016], rel=0.02)


def test_a_backtest_scores_the_groups():
    grouped, single = (
        xm.backtest(REFERENCE.data, "M1/M0", portfolio=each, windows=1, horizon=3).summary()
        for each in (GROUPED, SINGLE)
    )
    assert grouped["g1"] == pytest.approx(single["g1"], abs=0.002) and grouped["coverage"] == 1


def test_groups_that_the_reference_does_not_cover_are_refused_or_reported():
    short = REFERENCE.data.select((62, 87))
    with pytest.warns(xm.UnusedInputWarning, match="60-64 and 85-89"):
        assert within_reference(GROUPED, short).age_labels == ["65-69", "70-74", "75-79", "80-84"]
    with pytest.warns(xm.UnusedInputWarning, match=r"85\+"):
        assert within_reference(in_groups(SINGLE, "85+"), REFERENCE.data).age_labels[-1] == "80-84"
    for words, action in (
        ("has age 88", lambda: xm.fit_relative(xm.fit(REFERENCE.data.select((60, 87))), GROUPED)),
        ("ages up to 84", lambda: xm.fit_relative(REFERENCE, in_groups(SINGLE, "85+"))),
        ("Single ages are needed", lambda: xm.fit_relative(REFERENCE, GROUPED, "M3")),
        ("has age groups", lambda: FIT.forecast(noise=True)),
    ):
        with pytest.raises(xm.InputError, match=words):
            action()


def test_formulas_fit_the_groups_and_forecast_single_ages():
    rows = [[GROUPED.age_labels[int(row[0] - 60) // 5], *row[1:]] for row in long(GROUPED)[1:]]
    block = call("XM_FIT_RELATIVE", fit=cells(REFERENCE), data=[["age", "year", "deaths", "exposure"], *rows])
    assert body(call("XM_FIT_RATES", fit=block)) == pytest.approx(FIT.rates.to_numpy())
    forecast = call("XM_FORECAST", fit=block, horizon=2, jump_off="observed")
    assert body(forecast) == pytest.approx(FIT.forecast(2, "observed").rates.to_numpy())


@pytest.mark.parametrize(
    ("name", "settings"),
    [("portfolio", {"horizon": 3, "compare": None}), ("bond", {"term": 8, "measure": "real_world"})],
)
def test_a_portfolio_sheet_in_groups_gives_what_single_ages_would(name, settings):
    def figures(portfolio):
        template = valuations.load(name)
        chosen = settings | {"model": "M1", "portfolio_model": "M0", "paths": 256, "bootstrap": 0, "age": 67}
        with collect_warnings():
            inputs = template.prepare(Inputs(chosen, {"mortality": REFERENCE.data, "portfolio": portfolio}))
            return {each.key: each.value for each in template.report(inputs).figures}

    assert figures(GROUPED) == pytest.approx(figures(SINGLE), rel=0.01, abs=1e-3)
