"""A new instrument needs nothing of the engine: in a user's own file, or as one more module of the package."""

import ast
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import xlmort as xm
from tests.pricing.worlds import ALPHA, BETA, DRIFT, RATE, SIGMA, table, two_populations, within, world
from xlmort.pricing import instruments
from xlmort.pricing.instruments.catalogue import offered, terms_used
from xlmort.pricing.instruments.instrument import Terms

TERM = 10
# The death rate at 70 in the tenth year is lognormal.
LOG_SD = BETA * SIGMA * np.sqrt(TERM)
FORWARD = np.exp(ALPHA[10] + BETA * DRIFT * TERM + LOG_SD**2 / 2)


class CallPricing(xm.Pricing):
    @property
    def chance_of_exercise(self):
        return self.real_world.lower_partial_moment(0, 0)


class RateCall(xm.Instrument):
    adverse = "high"
    result_type = CallPricing

    def __init__(self, strike, population=None):
        self.strike, self.population = strike, population

    def contract(self, scenarios, discount):
        return xm.Contract(TERM, (70, 70), (xm.PathLeg(name="call", function=self.pays, risk=True),))

    def pays(self, paths):
        rate = paths.rates(70, paths.scenarios.years[TERM - 1], self.population)
        return np.outer(np.maximum(rate - self.strike, 0), np.arange(TERM + 1) == TERM)


def black(forward, strike):
    upper = np.log(forward / strike) / LOG_SD + LOG_SD / 2
    return (forward * norm.cdf(upper) - strike * norm.cdf(upper - LOG_SD)) / (1 + RATE) ** TERM


@pytest.mark.parametrize(
    ("measure", "shift"), [(None, 0), (xm.Wang(0.3), 0.3), (xm.WangDrift(0.1), 0.1 * np.sqrt(TERM))]
)
def test_a_users_option_has_blacks_price(measure, shift):
    result = xm.price(RateCall(FORWARD), world(), RATE, measure)
    assert within(result.price, black(FORWARD * np.exp(shift * LOG_SD), FORWARD), result.standard_error)
    assert result.chance_of_exercise == pytest.approx(norm.cdf(-LOG_SD / 2), abs=0.012)


def test_a_users_option_is_hedged_and_plotted():
    pytest.importorskip("matplotlib").use("Agg")
    from matplotlib import pyplot

    found = xm.hedge(RateCall(FORWARD), RateCall(0), world(), RATE)
    # Weighting a lognormal by itself multiplies its mean by exp(variance).
    growth = np.exp(LOG_SD**2)
    ratio = (black(FORWARD * growth, FORWARD) - black(FORWARD, FORWARD)) * (1 + RATE) ** TERM / FORWARD / (growth - 1)
    assert within(found.ratio, ratio, found.ratio_errors[0])
    for result in (found, found.instruments[0]):
        assert all(axes.has_data() for axes in result.plot().axes)
    pyplot.close("all")


def test_a_users_hedge_is_written_on_the_reference_and_left_as_it_was():
    call = RateCall(0)
    found = xm.hedge(xm.LifeAnnuity(65, 10), call, two_populations().simulate(TERM, 500), RATE)
    assert (found.instruments[0].instrument.population, call.population) == ("reference", None)


@dataclass
class Given(xm.Instrument):
    given: object

    def contract(self, scenarios, discount):
        return self.given


def paying(amounts, **options):
    return xm.PathLeg(name="mine", function=lambda paths: np.tile(amounts, (paths.size, 1)), **options)


SOUND = xm.Contract(2, (65, 66), (paying([0, 1, 1], risk=True),))


@pytest.mark.parametrize(
    ("contract", "message"),
    [
        (None, "must return a Contract"),
        (replace(SOUND, legs=()), "one PathLeg or more"),
        (replace(SOUND, legs=(*SOUND.legs, paying([1, 1]))), "mine needs 3 amounts, for the times 0 to 2"),
        (replace(SOUND, fixed=(xm.FixedLeg(name="coupons", amounts=np.ones(1)),)), "coupons needs 3 amounts"),
        (replace(SOUND, legs=(paying([0, 1, np.nan], risk=True),)), "mine is not a finite number"),
        (replace(SOUND, legs=(paying([0, 1, 1]),)), "no risk leg"),
        (replace(SOUND, quote=None), "needs a quote_name"),
        (replace(SOUND, term=301), "covers at most 300"),
    ],
)
def test_a_faulty_contract_is_refused(contract, message):
    with pytest.raises(xm.InputError, match=message):
        xm.price(Given(contract), world(100), RATE, xm.Wang(0.2))


TERMS = Terms(
    age=66,
    term=7,
    face=50,
    coupon=0.03,
    agreed_rate=0.01,
    reference=None,
    attachment=1.2,
    exhaustion=1.6,
    oldest_age=None,
    population="reference",
    last_age=90,
)
OTHER_TERMS = Terms(
    age=67,
    term=8,
    face=60,
    coupon=0.04,
    agreed_rate=None,
    reference=table(1),
    attachment=1.3,
    exhaustion=1.7,
    oldest_age=80,
    population=None,
    last_age=91,
)


def test_the_catalogue_builds_each_instrument_from_the_templates_terms():
    on = {"population": "reference"}
    assert [(key, kind.from_terms(TERMS)) for key, kind in offered().items()] == [
        ("ddg_bond", xm.DDGBond(66, 7, 0.03, 50, premium=0.01, **on)),
        ("eib_bond", xm.EIBBond(66, 7, 50, **on)),
        ("catastrophe_bond", xm.CatastropheBond(7, 1.2, 1.6, 50, spread=0.01, ages=(66, 90), **on)),
        ("survivor_swap", xm.SurvivorSwap(66, 7, 50, premium=0.01, **on)),
        ("q_forward", xm.QForward((66, 66), 7, 50, fixed_rate=0.01, **on)),
        ("annuity", xm.LifeAnnuity(66, 7, 50, **on)),
    ]


@pytest.mark.parametrize("kind", offered().values())
def test_the_terms_used_are_those_that_change_the_instrument(kind):
    changed = {name: kind.from_terms(replace(TERMS, **{name: value})) for name, value in vars(OTHER_TERMS).items()}
    assert terms_used(kind, TERMS) == {name for name, other in changed.items() if other != kind.from_terms(TERMS)}


def test_a_new_module_joins_the_catalogue(tmp_path, monkeypatch):
    source = "import xlmort as xm\nclass Pension(xm.LifeAnnuity):\n    key = 'pension'\n"
    (tmp_path / "pensions.py").write_text(source, encoding="utf-8")
    monkeypatch.setattr(instruments, "__path__", [*instruments.__path__, str(tmp_path)])
    try:
        assert offered.__wrapped__()["pension"].from_terms(TERMS).amount == 50
    finally:
        del sys.modules[f"{instruments.__name__}.pensions"], instruments.pensions


def test_extra_tables_are_there_with_their_lines():
    result = xm.price(xm.DDGBond(65, 5), world(500), RATE)
    assert [extra.name for extra in result.extra_tables] == ["premium_by_maturity", "survival", "hedger_cash_flows"]
    assert all(set(extra.lines) <= set(getattr(result, extra.name)) for extra in result.extra_tables)


def test_the_engine_imports_no_instrument_but_the_markets_annuity():
    folder = Path(xm.pricing.__file__).parent
    for file in {*folder.glob("*.py"), *folder.glob("measures/*.py")} - {folder / "__init__.py"}:
        nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        assert [name for name in modules if re.search(r"\.instruments(?!\.instrument$)", name)] == [], file.name
