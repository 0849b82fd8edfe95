import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from tests.projection import simulated
from xlmort import valuations
from xlmort.core.errors import collect_warnings
from xlmort.valuations.samples import simulated_counts, us_rates
from xlmort.valuations.spec import Inputs

DATA, PORTFOLIO = simulated.population(), simulated.portfolio().select(ages=(60, 90), years=(1995, 2010))
QUICK = {"model": "M1", "paths": 500, "horizon": 5, "windows": 2, "age": 85}


def run(name, sheets, **settings):
    template = valuations.load(name)
    inputs = template.prepare(Inputs(QUICK | settings, sheets))
    with collect_warnings() as messages:
        report = template.run(
            Inputs(inputs.settings, inputs.sheets, places={key: f"<{key}>" for key in inputs.settings})
        )
    tables = {table.key: table.frame for page in report.pages for table in page.tables}
    assert len(tables) == sum(len(page.tables) for page in report.pages)
    for chart in (chart for page in report.pages for chart in page.charts):
        assert {chart.x, *chart.y, *chart.lines} <= set(tables[chart.table])
    return {figure.key: figure.value for figure in report.figures}, tables, messages


@pytest.mark.parametrize("name", ["projection", "portfolio"])
def test_samples_say_that_they_are_simulated(name):
    inputs = valuations.load(name).prepare(Inputs({"sex": "female"}, {}))
    assert set(inputs.sources) == {key for key, content in inputs.sheets.items() if content is not None}
    assert all(
        "SIMULATED" in text.en and "female" in text.en and "シミュレーション" in text.ja
        for text in inputs.sources.values()
    )


def test_sample_counts_are_poisson_at_the_real_rates():
    data = simulated_counts("female")
    expected = us_rates("female").select(ages=(50, 100), years=(1968, 2007)).rates * data.exposures
    assert ((data.deaths - expected) ** 2 / expected).mean(axis=None) == pytest.approx(1, abs=0.1)


def test_projection_agrees_with_python():
    figures, tables, messages = run(
        "projection", {"mortality": DATA}, model="M3", compare="LC, M5*", exclude_years="2003"
    )
    fit = xm.fit(DATA, "M3", clip=3, exclude_years=[2003])
    forecast, survival = fit.forecast(5), fit.simulate(11, 500, 1, drift_uncertainty=True).survival(85)
    assert figures["cohort_expectancy"] == pytest.approx(forecast.life_expectancy(85, kind="cohort"))
    assert figures["death_rate"] == forecast.rates.loc[85, 2015]
    assert figures["annuity"] == pytest.approx((survival / 1.015 ** np.arange(1, 47)).sum(axis=1).mean())
    assert tables["q"].set_index("age").to_numpy(dtype=float) == pytest.approx(forecast.closed_q().to_numpy())
    assert tables["goodness_of_fit"]["model"].tolist() == ["M3", "M1", "M5*"]
    assert not messages


def test_portfolio_agrees_with_python():
    figures, tables, _ = run(
        "portfolio", {"mortality": DATA, "portfolio": PORTFOLIO}, bootstrap=10, compare="M1/M0", clip=0
    )
    reference = xm.fit(DATA)
    fit = xm.fit_relative(reference, PORTFOLIO, "M1-CAE")
    expected = (reference.rates.loc[:90] * PORTFOLIO.exposures).sum().sum()
    assert figures["actual_over_expected"] == pytest.approx(PORTFOLIO.deaths.sum().sum() / expected)
    assert figures["period_expectancy"] == pytest.approx(fit.forecast(1).life_expectancy(85, 2010))
    survival = fit.bootstrap(10).simulate(6, 500, drift_uncertainty=True).survival(85, 6)
    assert figures["survival"] == pytest.approx(survival[:, -1].mean())
    assert tables["spread_by_year"]["kappa"].tolist() == pytest.approx(fit.kappa.tolist())


def test_data_without_paths_still_give_a_projection():
    labels = [f"{age}-{age + 3}" for age in simulated.AGES[::4]]
    deaths, exposures = (each.groupby(np.repeat(labels, 4)).sum() for each in (DATA.deaths, DATA.exposures))
    for data, settings in (
        (xm.MortalityData(deaths=deaths, exposures=exposures), {}),
        (DATA, {"model": "M4", "compare": None}),
    ):
        figures, _, messages = run("projection", {"mortality": data}, age=84, **settings)
        assert "annuity" not in figures
        assert 0 < figures["death_rate"] < 0.2
        assert any("paths need single ages" in message for message in messages)


def test_rates_alone_run():
    rates = {"mortality": xm.MortalityData(rates=DATA.rates), "portfolio": xm.MortalityData(rates=0.8 * DATA.rates)}
    figures, tables, _ = run("portfolio", rates, portfolio_model="M0", compare="M1/M0", bootstrap=0)
    assert figures["actual_over_expected"] == pytest.approx(0.8, abs=0.005)
    assert "bic" not in tables["goodness_of_fit"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"age": 40}, "<age>: Age 40 is not among"),
        ({"last_year": 2030}, "<last_year>.*2030"),
        ({"compare": "M1, M9"}, "<compare>.*no model called 'M9'"),
        ({"exclude_years": "covid"}, "<exclude_years>"),
    ],
)
def test_bad_settings_name_their_cell(settings, message):
    with pytest.raises(xm.InputError, match=message):
        run("projection", {"mortality": DATA}, **settings)


def test_an_unconverged_model_is_not_projected():
    deaths = DATA.deaths
    deaths.loc[60, 1982:] = 0
    data = xm.MortalityData(deaths=deaths, exposures=pd.DataFrame(DATA.exposures))
    with pytest.raises(xm.NumericalError, match="<model>: M1 did not converge"):
        run("projection", {"mortality": data}, first_age=60, clip=0)
