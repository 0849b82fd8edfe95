"""Fits that are simulated together: each keeps its law, and the correlation is the past one or the one given."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from xlmort.projection.linked import LinkedFits
from xlmort.projection.linked_recipes import level_correlations
from xlmort.valuations.samples import simulated_counts

pytestmark = pytest.mark.filterwarnings("ignore::xlmort.XlmortWarning")


@cache
def fitted(sex, model="M1", ages=(60, 84), years=(1983, 2007), **options):
    return xm.fit(simulated_counts(sex, ages, years, seed=len(sex)), model, **options)


def pair(model="M1", correlation=None, **options):
    return LinkedFits({sex: fitted(sex, model, **options) for sex in ("male", "female")}, correlation)


def past(one, other):
    changes = pd.concat([one.diff(), other.diff()], axis=1).dropna()
    return changes.corr().iloc[0, 1]


def on_paths(scenarios, year, age=70):
    logs = [np.log(scenarios.rates(age, year, name)) for name in scenarios.populations[:2]]
    return np.corrcoef(*logs)[0, 1]


def law(recipe, place, draws, steps=12):
    """The mean and the covariance of the predictor at all ages after some years, in each draw, less cohort effects."""
    dynamics, population = recipe.dynamics, recipe.populations[place]
    size, found = dynamics.start.shape[1], []
    for draw in draws:

        def own(values, absent=None, draw=draw):
            return absent if values is None else values[draw % len(values)]

        mean, shock, step = own(dynamics.start), own(dynamics.shock), own(dynamics.transition, np.eye(size))
        covariance = once = np.zeros((size, size))
        for intercept in np.broadcast_to(own(dynamics.intercept), (recipe.horizon, size))[:steps]:
            mean, covariance = intercept + step @ mean, step @ covariance @ step.T + shock @ shock.T
            once = step @ once + own(dynamics.drift_shock, 0.0)
        beta = own(population.beta)
        found += [own(population.alpha) + beta @ mean, (beta @ (covariance + once @ once.T) @ beta.T).ravel()]
    return np.concatenate(found)


def test_lee_carter_has_the_correlation_of_kappa_in_shocks_and_in_drifts():
    both, expected = pair(), past(fitted("male").kappa, fitted("female").kappa)
    assert both.correlation == pytest.approx(expected) and expected > 0.7
    scenarios = both.simulate(5, 20_000, drift_uncertainty=True)
    # By 2067 most of the variance is the drift's, and the paths have gone on past their horizon.
    assert [on_paths(scenarios, year) for year in (2008, 2067)] == pytest.approx([expected] * 2, abs=0.01)


def test_every_pair_of_indices_has_its_past_correlation():
    both = LinkedFits({"male": fitted("male", "M5"), "female": fitted("female", "LC2")})
    kappas = [values.diff().dropna() for fit in both.fits.values() for n, values in fit.terms().items() if "kappa" in n]
    shock = both.simulate(1, 1).recipe.dynamics.shock[0]
    np.testing.assert_allclose(shock @ shock.T, np.cov(kappas), rtol=1e-7)


@pytest.mark.parametrize("correlation", [None, 0.6])
def test_each_member_keeps_its_law_whatever_its_model_and_draws(correlation):
    insured = simulated_counts("male", (60, 79), (1993, 2007), entrants=50_000, insured=True)
    members = {
        "three": fitted("male", "M5").bootstrap(3),
        "four": fitted("female", "M3", (55, 79), clip=3, exclude_years="2006-2007").bootstrap(4),
        "bayes": fitted("female", "Bayesian", draws=200, burn_in=100),
        "spread": xm.fit_relative(fitted("male"), insured, "M1-CAE"),
    }
    joint = LinkedFits(members, correlation).simulate(12, 2000, drift_uncertainty=True)
    assert joint.populations == (*members, "spread reference") and joint.recipe.draws == 600
    for place, (name, member) in enumerate(members.items()):
        alone, draws = member.simulate(12, 2000, seed=2, drift_uncertainty=True), (0, 7, 599)
        np.testing.assert_allclose(law(joint.recipe, place, draws), law(alone.recipe, 0, draws), 1e-7, 1e-12)
        ours, theirs = (each.survival(60, 30, key)[:, -1] for each, key in ((joint, name), (alone, None)))
        assert ours.mean() == pytest.approx(theirs.mean(), abs=0.13 * theirs.std())
        assert ours.std() == pytest.approx(theirs.std(), rel=0.1)
    if correlation:
        np.testing.assert_allclose(level_correlations(joint.recipe, 4), np.where(np.eye(4), 1, correlation))


def test_the_shocks_of_last_years_left_out_are_correlated_too():
    both = pair(exclude_years="2003-2007")
    expected = past(*(fit.terms()["kappa"] for fit in both.fits.values()))
    assert on_paths(both.simulate(1, 20_000, drift_uncertainty=True), 2008) == pytest.approx(expected, abs=0.01)


def test_drifts_from_different_years_are_correlated_by_their_overlap():
    both = LinkedFits({"male": fitted("male"), "female": fitted("female", years=(1995, 2007))})
    assert both.correlation == pytest.approx(past(*(fit.kappa for fit in both.fits.values())))
    errors = both.simulate(1, 1, drift_uncertainty=True).recipe.dynamics.drift_shock[0]
    units = errors / np.linalg.norm(errors, axis=1, keepdims=True)
    assert units[0] @ units[1] == pytest.approx(both.correlation * np.sqrt(12 / 24))


@pytest.mark.parametrize("number", [0.0, -0.4, 1.0])
def test_a_given_number_holds_at_every_age_of_like_models(number):
    both = LinkedFits({"one": fitted("male", "M5"), "two": fitted("male", "M5")}, number)
    scenarios = both.simulate(10, 20_000, drift_uncertainty=True)
    assert both.correlation == number
    assert [on_paths(scenarios, 2017, age) for age in (60, 84)] == pytest.approx([number] * 2, abs=0.025)


def test_a_table_of_correlations_goes_by_its_names():
    table = pd.DataFrame([[1, 0.2, 0.5], [0.2, 1, 0.7], [0.5, 0.7, 1]], list("cab"), list("cab"))
    linked = LinkedFits(dict.fromkeys("abc", fitted("male")), table)
    assert linked.correlation.loc["a", "b"] == 0.7
    assert level_correlations(linked.simulate(1, 1).recipe, 3)[0] == pytest.approx([1, 0.7, 0.2])


def test_a_source_may_give_its_own_past_shocks():
    class Contrary(xm.Fit):
        def _past_shocks(self, assumptions):
            return -np.diff(self.kappa)[None, None], self.data.years[1:]

    assert LinkedFits({"a": fitted("male"), "b": Contrary.of(fitted("male"))}).correlation == pytest.approx(-1)


def test_paths_go_on_past_the_horizon_and_pickle():
    both = pair("M3", clip=3)
    short, long = (both.simulate(horizon, 256, trend="exp-log") for horizon in (3, 25))
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(short)).survival(60, 25, "female"), long.survival(60, 25, "female")
    )
    assert both.forecast(4)["female"].rates.equals(both.fits["female"].forecast(4).rates)


def test_an_arima_keeps_its_law_and_has_the_correlation_of_its_residuals():
    both, options = pair(), {"period_order": (1, 1, 1), "drift_uncertainty": True}
    joint = both.simulate(12, 1, **options).recipe
    for place, fit in enumerate(both.fits.values()):
        np.testing.assert_allclose(law(joint, place, [0]), law(fit.simulate(12, 1, **options).recipe, 0, [0]), 1e-7)
    residuals = [each.period_series.shocks[0, 0] for each in both.forecast(1, **options).values()]
    assert level_correlations(joint, 2)[0, 1] == pytest.approx(np.corrcoef(residuals)[0, 1])


def test_each_member_converges_to_the_long_term_rate_as_it_does_alone():
    both = pair()
    medians = np.median(both.simulate(2, 4000, long_term_rate=0.04).rates(70, 2040, "female"))
    assert medians == pytest.approx(both.fits["female"].forecast(33, long_term_rate=0.04).rates.loc[70, 2040], rel=0.01)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: LinkedFits({"male": fitted("male")}), "two fits or more"),
        (lambda: LinkedFits({"a": fitted("male"), "A": fitted("male")}), "cannot be named 'A'"),
        (lambda: LinkedFits({"a": fitted("male"), "b": fitted("male").data}), "b must be the fit"),
        (lambda: LinkedFits({"a": fitted("male"), "b": fitted("male", "Oikawa")}), "b: Oikawa has no paths"),
        (lambda: LinkedFits({"a": fitted("male"), "b": fitted("male", years=(1983, 2005))}), "Make 2005 the last"),
        (lambda: pair(correlation=80), "correlation must be"),
        (lambda: LinkedFits(dict.fromkeys("abc", fitted("male")), -0.9), "not positive"),
        (lambda: pair(years=(2004, 2007)).correlation, "there are 3.*as a number"),
    ],
)
def test_what_cannot_be_linked_is_refused(make, words):
    with pytest.raises(xm.InputError, match=words):
        make()


@pytest.mark.parametrize("first", range(1984, 1988))
def test_apcis_straight_line_takes_no_part_in_the_correlation(first):
    cells = {"ages": (65, 80), "years": (first, 2007)}
    fits = {sex: xm.fit(simulated_counts(sex, seed=len(sex), **cells), "APCI", clip=3) for sex in ("male", "female")}
    changes = [np.diff(fit.kappa.iloc[:, 1]) for fit in fits.values()]
    assert not fits["male"].forecast(1, cohort_order=(1, 1, 0)).period_series.covariance[0].any()
    assert xm.LinkedFits(fits).correlation == pytest.approx(np.corrcoef(changes)[0, 1])
