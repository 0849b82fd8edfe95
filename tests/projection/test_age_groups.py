"""Life tables from age groups, against the single ages that the groups were made from."""

import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from tests.projection.test_worksheet import call, cells
from xlmort.data.age_groups import split_groups, unabridge
from xlmort.valuations.samples import simulated_counts, us_rates

pytestmark = pytest.mark.filterwarnings("ignore::xlmort.ProjectionWarning")
STARTS = [0, 1, *range(5, 101, 5)]
LABELS = ["0", "1-4", *(f"{age}-{age + 4}" for age in STARTS[2:-1]), "100+"]


def in_groups(data):
    labels = np.array(LABELS)[np.searchsorted(STARTS, data.ages, "right") - 1]
    return xm.MortalityData(data.deaths.groupby(labels).sum(), data.exposures.groupby(labels).sum())


def columns(table):
    """An abridged table's lx, q and m."""
    whole = table.to_frame()
    sums = whole.groupby(np.searchsorted(STARTS, whole.index, "right")).sum().set_axis(LABELS)
    lx = whole["lx"].loc[STARTS].set_axis(LABELS)
    return {"lx": lx, "q": (sums["dx"] / lx).clip(upper=1).round(14), "m": sums["dx"] / sums["Lx"]}


@pytest.mark.parametrize("quantity", ["q", "lx", "m"])
def test_an_abridged_table_gives_back_its_groups_and_nearly_the_complete_table(quantity):
    complete = us_rates("male").life_table(2000).close()
    given = columns(complete)[quantity]
    table = unabridge(given, quantity, last_expectancy=complete.life_expectancy(100))
    np.testing.assert_allclose(columns(table)[quantity], given, rtol=1e-9)
    assert table.life_expectancy([0, 65, 83]) == pytest.approx(complete.life_expectancy([0, 65, 83]), abs=0.04)
    assert table.q.loc[40:90].to_numpy() == pytest.approx(complete.q.loc[40:90].to_numpy(), rel=0.025)
    assert table.q.loc[30:99].is_monotonic_increasing


def test_gompertz_is_recovered_exactly():
    forces = 0.005 * np.exp(0.1 * np.arange(30))
    table = unabridge(pd.Series(-np.expm1(-forces.reshape(6, 5).sum(axis=1)), range(60, 90, 5)))
    np.testing.assert_allclose(table.q, -np.expm1(-forces), rtol=1e-9)


def test_a_group_without_deaths_or_data_spoils_no_other():
    rates = np.array([[0.001, 0.001], [0, np.nan], [0.004, 0.004], [0.002, 0.008]])
    single = split_groups(np.arange(20, 40, 5), np.full(4, 5.0), rates, mean_forces=True)
    np.testing.assert_allclose(single.reshape(4, 5, 2).mean(axis=1), rates)


def test_data_given_as_q_keep_each_groups_survival():
    q = pd.DataFrame({2000: [0.1, 0.18, 0.3, 0.5]}, ["70-74", "75-79", "80-84", "85-89"])
    table = xm.MortalityData(q=q).life_table(2000)
    assert 1 - table.survival_probability([70, 75, 80, 85], 5) == pytest.approx(q[2000].to_numpy())


def test_a_forecast_on_groups_is_close_to_that_on_single_ages():
    data = simulated_counts(ages=(60, 94), years=(1988, 2007))
    single, grouped = (xm.fit(each).forecast(10) for each in (data, in_groups(data)))
    for kind in ("period", "cohort"):
        ours, theirs = (each.life_expectancy([60, 67, 80], 2015, kind) for each in (grouped, single))
        assert ours == pytest.approx(theirs, abs=0.05)
    assert grouped.closed_from() == 95
    assert grouped.survival(62, 33).to_numpy() == pytest.approx(grouped.cohort_table(62).survival(62, 33))
    assert grouped.survival(62, 33).to_numpy() == pytest.approx(single.survival(62, 33).to_numpy(), abs=0.004)


def test_japan_in_groups(shared):
    files = {name: shared / f"data/japan/JMD_00_{name.title()}_1x1.txt" for name in ("deaths", "exposures")}
    data = xm.read_mortality(**files, sex="female", years=(1970, 2019))
    grouped = in_groups(data)
    for year in (1970, 1995, 2019):
        ours, theirs = (each.life_table(year).life_expectancy([0, 65]) for each in (grouped, data))
        assert ours == pytest.approx(theirs, abs=0.04)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ({"60-64": 0.1, "70-74": 0.2}, {}, "missing at age 65-69"),
        ({"60-64": 0.1, "65-69": None}, {}, "missing at age 65"),
        ({"60-64": 40, "65-69": 70}, {}, "q at age 60-64"),
        ({"60-64": 1, "65-69": 0.2}, {}, "later ages have rates"),
        ({60: 90, 65: 95, 70: 50}, {"quantity": "lx"}, "does not at age 65"),
        ({"60-64": 0.1, "65-69": 0.2}, {"last_expectancy": 9}, "no open last group"),
    ],
)
def test_a_faulty_abridged_table_is_refused(values, options, words):
    with pytest.raises(xm.InputError, match=words):
        unabridge(values, **options)


def test_an_abridged_file_or_id_is_split_when_that_is_asked(tmp_path):
    path = tmp_path / "abridged.csv"
    path.write_text("Age,qx,ex\n70-74,0.11,14.5\n75-79,0.18,11\n80-84,0.3,8\n85+,1,6.2\n")
    with pytest.raises(xm.InputError, match=r"grouped ages.*kind=.abridged"):
        xm.read_table(path)
    table = xm.read_table(path, kind="abridged")
    assert (table.survival_probability(75, 5), table.life_expectancy(85)) == pytest.approx((0.82, 6.2))
    assert xm.read_table("soa:2967", kind="abridged").survival_probability(65, 5) == pytest.approx(1 - 0.12814)
    assert xm.read_table("soa:2921", kind="abridged").survival_probability(0, 65) == pytest.approx(0.29816)


def test_a_stored_fit_remembers_that_its_groups_were_given_as_q(tmp_path):
    grouped = in_groups(simulated_counts(ages=(60, 94), years=(2000, 2007)))
    fit = xm.fit(xm.MortalityData(q=-np.expm1(-5 * grouped.rates).set_axis(grouped.age_labels)), method="svd")
    forecast = fit.forecast(1)
    assert forecast.period_table().survival_probability(85, 5) == pytest.approx(np.exp(-5 * forecast.rates.iloc[5, 0]))
    fit.save(tmp_path / "fit.json")
    assert xm.load_fit(tmp_path / "fit.json").forecast(1).life_expectancy(65) == forecast.life_expectancy(65)
    ((found,),) = call("XM_FORECAST_LIFE_EXPECTANCY", fit=cells(fit), age=65)
    assert found == pytest.approx(forecast.life_expectancy(65))
