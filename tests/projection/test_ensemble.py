"""The ensemble against its members, each projected on its own."""

import itertools
import json
import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import xlmort as xm
from xlmort import valuations
from xlmort.cli import main
from xlmort.core.errors import collect_warnings
from xlmort.data.readers.grid import Grid
from xlmort.excel.formulas.fit_block import from_block
from xlmort.excel.functions.xm_fits import xm_fit, xm_fit_members, xm_fit_parameter, xm_fit_relative
from xlmort.projection.member_draws import counts_of_draws, in_turn
from xlmort.valuations.presets import find_preset, with_preset
from xlmort.valuations.samples import simulated_counts, us_sample
from xlmort.valuations.spec import Inputs

DATA = simulated_counts(ages=(62, 81), years=(1988, 2007))
OWN = simulated_counts(ages=(62, 76), years=(1996, 2007), entrants=50_000, insured=True, seed=2)
WEIGHTS = {"M1": 0.5, "M5*": 0.2, "APCI": 0.3}


@cache
def ensemble(bootstrap=0):
    return xm.fit(DATA, "ensemble", members=WEIGHTS, bootstrap=bootstrap)


def alone(name, **assumptions):
    order = {"cohort_order": (1, 1, 0)} if name == "APCI" else {}
    return xm.fit(DATA, name, clip=3).forecast(15, drift_uncertainty=True, **order, **assumptions)


def same_law(scenarios, forecast, age, year):
    rates = scenarios.rates(age, year)
    for probability in (0.025, 0.5, 0.975):
        share, error = np.mean(rates < forecast.quantile(probability).loc[age, year]), np.sqrt(0.25 / len(rates))
        assert share == pytest.approx(probability, abs=3 * error * 2 * np.sqrt(probability * (1 - probability)))


@pytest.mark.parametrize("assumptions", [{}, {"jump_off": "observed", "noise": True, "lookback": 12}])
def test_its_centre_is_the_members_mean_and_its_quantiles_are_the_mixtures(assumptions):
    forecast, own = ensemble().forecast(15, **assumptions), {name: alone(name, **assumptions) for name in WEIGHTS}
    np.testing.assert_allclose(forecast.rates, np.prod([own[name].rates ** w for name, w in WEIGHTS.items()], axis=0))
    upper = np.log(forecast.upper.to_numpy())
    below = sum(w * norm.cdf(upper, own[name].predictor, own[name].predictor_sd) for name, w in WEIGHTS.items())
    np.testing.assert_allclose(below, 0.975, atol=1e-5)


@pytest.mark.parametrize("assumptions", [{}, {"period_order": (1, 1, 0)}, {"long_term_rate": 0.03}])
def test_paths_have_the_forecasts_law_also_past_their_horizon(assumptions):
    same_law(ensemble(20).simulate(5, 20_000, **assumptions), ensemble(20).forecast(15, **assumptions), 66, 2022)


def test_left_out_last_years_carry_their_risk():
    fit = xm.fit(DATA, "ensemble", members=["M3", "M5*"], exclude_years="2005-2007", bootstrap=0)
    same_law(fit.simulate(5, 20_000), fit.forecast(5), 70, 2008)


def test_refits_and_trend_risk_each_widen_it():
    def width(fit, **assumptions):
        lower, upper = fit.forecast(20, **assumptions).interval()
        return np.log(upper / lower).mean()

    small = simulated_counts(ages=(62, 81), years=(1988, 2007), entrants=20_000)
    with collect_warnings():
        plain, refitted = (xm.fit(small, "ensemble", members=["M1", "M5*"], bootstrap=count) for count in (0, 40))
        assert width(plain, drift_uncertainty=False)[2027] < width(plain)[2027] < width(refitted)[2027]


def test_a_price_is_the_weighted_price_and_its_error_leaves_out_the_gap_between_members():
    annuity = xm.LifeAnnuity(65, 15)
    priced = xm.price(annuity, ensemble().simulate(15, 12_000), 0.01)
    own = {}
    for name in WEIGHTS:
        order = {"cohort_order": (1, 1, 0)} if name == "APCI" else {}
        paths = xm.fit(DATA, name, clip=3).simulate(15, 40_000, 2, drift_uncertainty=True, **order)
        own[name] = xm.price(annuity, paths, 0.01).real_world
    within = np.sqrt(sum(w * own[name].std ** 2 for name, w in WEIGHTS.items()) / 12_000)
    assert priced.price == pytest.approx(sum(w * own[name].mean for name, w in WEIGHTS.items()), abs=4 * within)
    assert 0.5 * within < priced.standard_error < 1.7 * within


@pytest.mark.parametrize("model", ["ensemble", "APCI"])
def test_a_price_of_risk_moves_every_member_by_theta_sds_a_year(model):
    scenarios = (ensemble() if model == "ensemble" else xm.fit(DATA, model, clip=3)).simulate(10, 1200)
    moved = np.log(scenarios.with_drift_shift(-0.5).rates(70, 2017) / scenarios.rates(70, 2017))
    assert -0.15 < moved.min() <= moved.max() < -0.02


def test_the_same_bits_on_any_threads_and_after_pickling():
    with xm.computing(threads=1):
        one = xm.fit(DATA, "ensemble", members=WEIGHTS, bootstrap=20).simulate(5, 9000).survival(65, 5)
    np.testing.assert_array_equal(one, pickle.loads(pickle.dumps(ensemble(20).simulate(5, 9000))).survival(65, 5))


def test_an_implausible_member_is_dropped_unless_the_user_named_it():
    data = us_sample("male").select(ages=(65, 98))
    with pytest.warns(xm.MethodWarning, match=r"rests on M3, M5\*, APCI. M2 is dropped, as implausible from 20"):
        usual = xm.fit(data, "ensemble")
    assert usual.weights.tolist() == pytest.approx([1 / 3] * 3)
    assert "looks implausible under M2" in usual.summary().loc["M2", "dropped"]
    assert usual.verdict().plausible
    with pytest.warns(xm.ProjectionWarning, match="implausible under M2"):
        xm.fit(data, "ensemble", members="M2, M3").forecast(55)


def test_a_member_that_fails_is_dropped_and_no_member_is_an_error():
    with pytest.warns(xm.MethodWarning, match=r"M5\* alone, and so has no model risk. M3 is dropped: Single ages"):
        assert xm.fit(_grouped(), "ensemble", members=["M3", "M5*"]).weights.to_dict() == {"M5*": 1}
    with pytest.raises(xm.InputError, match=r"No member of the ensemble could be fitted. M3, APCI: Single ages"):
        xm.fit(_grouped(), "ensemble", members=["M3", "APCI"])


def _grouped():
    labels = [f"{age // 2 * 2}-{age // 2 * 2 + 1}" for age in DATA.ages]
    return xm.MortalityData(deaths=DATA.deaths.groupby(labels).sum(), exposures=DATA.exposures.groupby(labels).sum())


@pytest.mark.parametrize("members", ["lc: 75%, apc: 25%", ["M1=3", "M3=1"], {"M1": 6, "M3": 2}, "Ｍ１：3、M3:1"])
def test_members_may_be_spelt_in_several_ways(members):
    assert xm.fit(DATA, "Ensemble", members=members).weights.to_dict() == {"M1": 0.75, "M3": 0.25}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"members": "M1, LC"}, "twice"),
        ({"members": "M1: 2, M3"}, "Only some"),
        ({"members": {"M1": 0}}, "above 0"),
        ({"members": ["M1", "Bayesian"]}, "cannot be a member"),
        ({"members": []}, "empty"),
        ({"members": ["M1", "M3"], "weights": [2, 1]}, "with its members"),
        ({"smooth": 3}, "no option 'smooth'"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(xm.InputError, match=words):
        xm.fit(DATA, "ensemble", **options)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.floats(0.01, 1), min_size=1, max_size=6), st.integers(1, 120))
def test_any_first_paths_hold_the_members_in_proportion(weights, first):
    counts = counts_of_draws(np.divide(weights, sum(weights)), 120)
    member = np.repeat(np.arange(len(counts)), counts)[in_turn(counts)][:first]
    expected = len(member) * counts / counts.sum()
    assert np.abs(np.bincount(member, minlength=len(counts)) - expected).max() <= 0.5 + len(counts) / 2


def test_a_portfolio_is_a_spread_over_each_member_and_is_saved_whole(tmp_path):
    with collect_warnings():
        spread = xm.fit_relative(ensemble(10), OWN, "M1-CAE", clip=3)
        own = {name: xm.fit_relative(fit, OWN, "M1-CAE", clip=3) for name, fit in ensemble().members.items()}
        order = {name: {"cohort_order": (1, 1, 0)} if name == "APCI" else {} for name in own}
        expected = np.prod([own[name].forecast(9, **order[name]).rates ** w for name, w in WEIGHTS.items()], axis=0)
        np.testing.assert_allclose(spread.forecast(9).rates, expected)
        same_law(spread.simulate(9, 20_000), spread.forecast(9), 70, 2016)
        spread.save(tmp_path / "fit.json")
        again = xm.load_fit(tmp_path / "fit.json")
        np.testing.assert_array_equal(*(each.simulate(9, 300).survival(72, 9) for each in (spread, again)))


def test_its_block_gives_the_same_intervals_members_and_spread():
    def rows(data):
        cells = data.deaths.stack().to_frame("deaths").assign(exposure=data.exposures.stack()).reset_index()
        return Grid([list(cells), *cells.to_numpy().tolist()], "A1")

    def read(block):
        width = max(map(len, block))
        return from_block(Grid([row + [None] * (width - len(row)) for row in block], "H2"))

    fit = read(xm_fit(rows(DATA), "ensemble", members=["M1: 0.5", "M5*: 0.2, APCI: 0.3"], bootstrap=20))
    np.testing.assert_allclose(fit.forecast(5).upper, ensemble(20).forecast(5).upper, rtol=1e-7)
    assert xm_fit_members(fit)["weight"].to_dict() == pytest.approx(WEIGHTS)
    np.testing.assert_allclose(xm_fit_parameter(fit, "m1 KAPPA"), xm.fit(DATA, clip=3).kappa, atol=1e-7)
    with collect_warnings():
        spread, expected = read(xm_fit_relative(fit, rows(OWN))), xm.fit_relative(ensemble(), OWN)
    np.testing.assert_allclose(spread.forecast(5).rates, expected.forecast(5).rates, rtol=1e-7)
    assert read(xm_fit(rows(DATA), "ensemble", clip=0, members=["M1"])).statistics()["n_cells"] == 400
    squares = {"method": "least-squares", "bootstrap": 4}
    pasted, direct = read(xm_fit(rows(DATA), "ensemble", **squares)), xm.fit(DATA, "ensemble", **squares)
    np.testing.assert_allclose(pasted.forecast(5).upper, direct.forecast(5).upper, rtol=1e-6)


def test_of_one_member_it_has_that_members_one_year_var():
    def capital(fit, **options):
        return xm.one_year_var(xm.LifeAnnuity(65, 15), fit, 0.01, 16, level=0.75, run_off_paths=512, **options)

    mixed = capital(xm.fit(DATA, "ensemble", members="M1", bootstrap=0, clip=0))
    np.testing.assert_allclose(mixed.one_year.values, capital(xm.fit(DATA), drift_uncertainty=True).one_year.values)
    whole = capital(ensemble(10))
    expected = ensemble().forecast(15).survival(65, 15) @ 1.01 ** -np.arange(1.0, 16)
    assert whole.best_estimate == pytest.approx(expected)
    assert {"trend_error", "parameters", "members"} <= set(whole.covers)


def test_two_ensembles_are_linked_as_their_members_are():
    women = simulated_counts("female", (62, 81), (1988, 2007), seed=2)
    others = xm.fit(women, "ensemble", members=WEIGHTS, bootstrap=0)
    pairs = {name: xm.LinkedFits({"a": ensemble().members[name], "b": others.members[name]}) for name in WEIGHTS}
    expected = sum(w * pairs[name].correlation for name, w in WEIGHTS.items())
    assert xm.LinkedFits({"a": ensemble(), "b": others}).correlation == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["projection", "portfolio", "bond", "swap", "alm"])
def test_new_workbooks_start_on_it_unless_a_preset_says_otherwise(name):
    template, given = valuations.load(name), Inputs({"empty": True}, {"mortality": DATA})
    assert template.prepare(given).settings["model"] == "ensemble"
    if name != "alm":
        with collect_warnings():
            paper = with_preset(template, find_preset(name, "paper"), Inputs({"empty": True, "sex": "male"}, {}))
        assert template.prepare(paper).settings["model"] in ("M1", "Bayesian")


def test_on_japan_it_beats_lee_carter_twenty_years_on_and_covers(japan):
    errors, covered = [], []
    for data, origin in itertools.product(japan.values(), range(1979, 2000, 5)):
        past, seen = data.select((55, 94), (origin - 29, origin)), data.rates.loc[55:94, origin + 20]
        with collect_warnings():
            ours, plain = (each.forecast(20) for each in (xm.fit(past, "ensemble", bootstrap=0), xm.fit(past, clip=3)))
        errors.append([np.sqrt(np.mean(np.log(each.rates[origin + 20] / seen) ** 2)) for each in (ours, plain)])
        covered.append(seen.between(*(end[origin + 20] for end in ours.interval())))
    assert np.mean(errors, axis=0) == pytest.approx([0.149, 0.213], abs=0.001)  # as in the manual
    assert np.mean(covered) > 0.92


def test_its_plot_has_each_members_rates():
    lines = ensemble().plot(4).axes[0].lines
    assert [line.get_label() for line in lines] == list(WEIGHTS)
    assert lines[0].get_ydata()[-1] in alone("M1").rates[2011].to_numpy()


@pytest.mark.parametrize(("flags", "cells"), [([], 188), (["--clip", "0"], 200)])
def test_the_command_line_clips_only_if_nothing_is_said(flags, cells, capsys):
    fit = [
        "fit",
        "soa:1501",
        "--ages",
        "70-79",
        "--years",
        "1988-2007",
        "--model",
        "ensemble",
        "--members",
        "M1:3,M3:1",
    ]
    assert main([*fit, "--json", *flags]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["n_cells"], printed["members"]) == (cells, "M1: 0.75, M3: 0.25")
