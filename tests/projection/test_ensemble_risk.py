"""What an ensemble says of itself: its warnings, its standard errors, and its risk beside another's."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xlmort as xm
from xlmort import valuations
from xlmort.core.errors import collect_warnings
from xlmort.projection.member_draws import paired
from xlmort.valuations.mortality_model import MortalityModel
from xlmort.valuations.projection_figures import ProjectionResults
from xlmort.valuations.samples import simulated_counts
from xlmort.valuations.spec import Inputs

MEN = simulated_counts(ages=(62, 81), years=(1988, 2007))
WOMEN = simulated_counts("female", (62, 81), (1988, 2007), seed=2)


def mixed(members, data=MEN, bootstrap=0):
    return xm.fit(data, "ensemble", members=members, bootstrap=bootstrap)


def issued(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    return [str(each.message) for each in caught]


def test_its_own_cohort_order_gives_way_to_young_cohorts_without_an_effect():
    options = {"young_cohorts": "zero", "jump_off": "observed"}
    own = [xm.fit(MEN, name, clip=3).forecast(10, **options).rates for name in ("M3", "APCI")]
    np.testing.assert_allclose(mixed("M3, APCI").forecast(10, **options).rates, np.sqrt(own[0] * own[1]))
    with pytest.raises(xm.InputError, match="Leave one out"):
        mixed("M3").forecast(10, cohort_order=(1, 1, 0), **options)


def test_a_warning_comes_once_and_names_the_members_unless_all_give_it():
    assert issued(lambda: mixed("M1, M3").summary()) == []
    (common,) = issued(lambda: mixed("M1, M3").forecast(5, lookback=60).interval())
    assert common.startswith("lookback=60")
    data = simulated_counts(ages=(62, 81), years=(1968, 1997))
    alone = {name: xm.fit(data, name, clip=3) for name in ("M1", "M3", "M5*", "APCI")}
    givers = [name for name, fit in alone.items() if issued(lambda fit=fit: fit.forecast(5, trend="exp-log"))]
    assert 0 < len(givers) < len(alone)
    (partial,) = issued(lambda: mixed(list(alone), data).forecast(5, trend="exp-log").interval())
    assert partial.startswith(f"In the ensemble's {', '.join(givers)}: kappa is not slowing")


def test_what_the_refits_of_a_backtest_warn_of_is_put_down_to_its_windows():
    own = simulated_counts(ages=(62, 76), years=(2000, 2007), entrants=20_000, insured=True, seed=2)
    diverging = xm.MortalityData(own.deaths * 1.1 ** np.arange(8), own.exposures)
    options = {"portfolio": diverging, "windows": 2, "members": "M1, M3", "bootstrap": 20}
    (message,) = issued(lambda: xm.backtest(MEN, "ensemble/M1-CAE", **options))
    assert "backtest windows of ensemble/M1-CAE" in message
    assert "of the draws" in message


def test_one_cause_for_dropping_members_is_given_once():
    labels = [f"{age // 2 * 2}-{age // 2 * 2 + 1}" for age in MEN.ages]
    groups = xm.MortalityData(MEN.deaths.groupby(labels).sum(), MEN.exposures.groupby(labels).sum())
    (message,) = issued(lambda: xm.fit(groups, "ensemble"))
    assert "M2, M3, APCI are dropped" in message
    assert message.count("Single ages are needed") == 1


def test_where_no_member_converges_it_is_unconverged_and_a_backtest_goes_on():
    deaths = MEN.deaths.copy()
    deaths.loc[62, :2005] = 0
    data = xm.MortalityData(deaths, MEN.exposures)
    with pytest.warns(xm.ConvergenceWarning):
        early = mixed("M3, M5*", data.select(years=(1988, 2005)))
    assert (early.converged, list(early.members)) == (False, ["M3", "M5*"])
    with pytest.raises(xm.NumericalError, match="did not converge"):
        early.require_converged()
    with collect_warnings():
        table = xm.backtest(data, "ensemble", windows=2, members="M3, M5*", bootstrap=0, clip=0).table
    assert table["converged"].tolist() == [False, True]


def test_few_deaths_and_weights_that_the_refits_cannot_keep_are_reported():
    small = simulated_counts(ages=(62, 81), years=(1988, 2007), entrants=4_000)
    with pytest.warns(xm.MethodWarning, match=f"about {round(small.deaths.sum().mean(), -2):,.0f} deaths a year"):
        mixed("M1", small)
    with pytest.warns(xm.MethodWarning, match="give M[13] a weight of (17% in place of 5%|83% in place of 95%)"):
        mixed("M1: 95, M3: 5", bootstrap=5)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from("abc"), st.sampled_from("bcd")), min_size=1, max_size=30))
def test_pairing_keeps_every_draw_and_matches_as_many_as_can_be(pairs):
    leading, own = map(np.array, zip(*pairs, strict=True))
    order = paired(leading, own)
    assert sorted(order) == list(range(len(own)))
    assert (own[order] == leading).sum() == sum(min((leading == name).sum(), (own == name).sum()) for name in "bc")


@pytest.mark.parametrize(("members", "share"), [("M5*, M3, M1", 1), ("M5*, M3", 2 / 3)])
def test_linked_ensembles_follow_the_same_member_and_keep_their_weights(members, share):
    fits = {"men": mixed("M1, M3, M5*"), "women": mixed(members, WOMEN)}
    followed = []
    for fit, population in zip(fits.values(), xm.LinkedFits(fits).simulate(1, 1).recipe.populations, strict=True):
        gaps = [np.abs(population.alpha - each.alpha.to_numpy()).max(axis=1) for each in fit.members.values()]
        assert np.min(gaps, axis=0).max() < 1e-12
        followed.append(np.array(list(fit.members))[np.argmin(gaps, axis=0)])
        assert {name: np.mean(followed[-1] == name) for name in fit.members} == pytest.approx(fit.weights.to_dict())
    assert np.mean(followed[0] == followed[1]) == pytest.approx(share)


def test_linked_ensembles_leave_enough_rounds_for_a_standard_error():
    both = xm.LinkedFits({"men": mixed("M1: 5, M3: 7"), "women": mixed("M1: 3, M3: 7", WOMEN)}).simulate(10, 2400)
    priced = xm.price(xm.LifeAnnuity(65, 10), both, 0.01)
    assert 0.5 < priced.standard_error / (priced.real_world.std / np.sqrt(2400)) < 3
    assert both.recipe.draws // both.recipe.draws_in_a_round >= 10


def test_the_templates_standard_error_is_the_spread_over_seeds_with_few_refits():
    small, template = simulated_counts(ages=(62, 81), years=(1988, 2007), entrants=500), valuations.load("projection")
    figures = []
    for seed in range(12):
        chosen = {"model": "M1", "bootstrap": 10, "paths": 4000, "closure": "cut", "horizon": 20, "seed": seed}
        with collect_warnings():
            results = ProjectionResults(MortalityModel(template.prepare(Inputs(chosen, {"mortality": small}))))
            figures.append(results._path_figures()[1])
    spread = np.std([each.value for each in figures], ddof=1)
    assert 0.55 < np.mean([each.standard_error for each in figures]) / spread < 1.8
