"""Bad input is refused with its place and its cause."""

import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from tests.alm.cases import FLAT, TABLE

ECONOMY = xm.Economy(FLAT, ratings=[xm.Rating("A", 0.001, spread=0.004), xm.Rating("B", 0.05, spread=0.03)])
POLICY = xm.Policy("p", "term", 40, 1, 10)


def sheet(assets=(), policies=(), basis=None, economy=ECONOMY):
    return xm.BalanceSheet(economy, assets, policies, xm.Basis(TABLE) if basis is None else basis)


def labelled(values):
    return pd.DataFrame(values, ["rate", "lapse"], ["rate", "lapse"])


CASES = {
    r"Bond 'b': unknown rating 'AAA'. Use one of A, B": lambda: sheet(xm.Bond("b", 1, 5, rating="AAA")),
    r"Policy 'p': duplicate id": lambda: sheet(xm.Bond("p", 1, 5), POLICY),
    r"Policy 'p': it has matured": lambda: xm.Policy("p", "endowment", 60, 1, 0),
    r"Bond 'b': it has matured": lambda: xm.Bond("b", 1, -1),
    r"policies, row 2 \(Policy 'q'\): it has matured": lambda: sheet(
        policies=pd.DataFrame({"id": ["p", "q"], "kind": "term", "age": 40, "benefit": 1, "term": [5, -2]})
    ),
    r"assets, row 1: a stock has no face": lambda: sheet(pd.DataFrame([{"id": "s", "kind": "stock", "face": 1}])),
    r"assets, row 1: term is blank": lambda: sheet(pd.DataFrame([{"id": "b", "kind": "bond", "face": 1}])),
    r"assets, item 1 must be a Bond or Stock": lambda: sheet([POLICY]),
    r"not positive semi-definite": lambda: xm.Economy(
        FLAT, correlation={("rate", "lapse"): 0.9, ("rate", "death"): 0.9, ("lapse", "death"): -0.9}
    ),
    r"'rate' and 'lapse'.*at most 1": lambda: xm.Economy(FLAT, correlation={("rate", "lapse"): 1.2}),
    r"already has the correlation 0.2": lambda: xm.Economy(FLAT, correlation={("A", "B"): 0.2, ("B", "A"): 0.3}),
    r"row 1, column 2.*symmetric": lambda: xm.Economy(FLAT, correlation=labelled([[1, 0.2], [0.3, 1]])),
    r"must name its drivers": lambda: xm.Economy(FLAT, correlation=np.eye(2)),
    r"unknown driver 'lapses'": lambda: sheet(
        (), POLICY, economy=xm.Economy(FLAT, correlation={("rate", "lapses"): 0})
    ),
    r"issuer 'X' is rated A above and B here": lambda: sheet(
        [xm.Bond("a", 1, 5, rating="A", issuer="X"), xm.Stock("b", 1, 0, 0.2, rating="B", issuer="X")]
    ),
    r"Rating 'B'.*at 40 years.*below the recovery": lambda: sheet(xm.Bond("b", 1, 40, rating="B")).values(),
    r"either a spread or a curve": lambda: xm.Rating("A", 0.01),
    r"needs a rating": lambda: xm.Bond("b", 1, 5, diversified=True),
    r"coupon must be at most": lambda: xm.Bond("b", 1, 5, 3),
    r"volatility must be at most 0.1": lambda: xm.Economy(FLAT, volatility=1),
    r"benefit must be a finite number": lambda: xm.Policy("p", "term", 40, np.nan, 10),
    r"term, the years left to maturity, is missing": lambda: xm.Policy("p", "term", 40, 1),
    r"whole life has no term": lambda: xm.Policy("p", "whole_life", 40, 1, 10),
    r"death_benefit.*is missing": lambda: xm.Policy("p", "endowment_with_term", 40, 1, 10),
    r"use endowment_with_term": lambda: xm.Policy("p", "endowment", 40, 1, 10, death_benefit=5),
    r"cannot be surrendered": lambda: xm.Policy("p", "annuity", 65, 1, surrender_end=3),
    r"Policy 'p'.*Age 110 is outside": lambda: sheet((), xm.Policy("p", "annuity", 110, 1)),
    r"Policy 'p'.*runs beyond 44": lambda: sheet((), POLICY, xm.Basis(xm.LifeTable(TABLE.q[:45]))),
    r"constant hazard has no last age": lambda: sheet((), xm.Policy("p", "whole_life", 40, 1), xm.Basis(0.01)),
    r"mortality must be a LifeTable": lambda: xm.Basis("soa:1501"),
    r"needs a basis": lambda: sheet((), POLICY, ()),
    r"its basis is blank. Use one of m, f": lambda: sheet((), POLICY, [xm.Basis(0.01, name=name) for name in "mf"]),
    r"'A' already drives": lambda: sheet((), POLICY, xm.Basis(0.01, lapse_driver="A")),
    r"needs from 1 to": sheet,
    r"A shock must be one of": lambda: sheet((), POLICY).values({"rates": 0.01}),
    r"No policy has the id 'q'": lambda: sheet((), POLICY).thiele("q"),
    r"paths must be at most": lambda: sheet((), POLICY).simulate(10**9),
    r"horizon must be at most 10": lambda: sheet((), POLICY).simulate(horizon=50),
    r"no case 10": lambda: xm.sample_balance_sheet(10),
    r"'p'.*overflows": lambda: sheet(
        (), xm.Policy("p", "whole_life", 10, 1), xm.Basis(TABLE, lapse_volatility=0.1)
    ).values(),
}


@pytest.mark.parametrize("message", CASES)
def test_refusal(message):
    with pytest.raises(xm.InputError, match=message):
        CASES[message]()


def test_a_labelled_matrix_is_the_same_as_its_pairs():
    economy = xm.Economy(FLAT, correlation=labelled([[1, 0.4], [0.4, 1]]))
    assert economy.correlation.matrix(["lapse", "death", "rate"]).tolist() == [[1, 0, 0.4], [0, 1, 0], [0.4, 0, 1]]


def test_a_negative_chance_of_default_is_reported():
    economy = xm.Economy(FLAT, ratings=xm.Rating("A", 1e-6, volatility=0.01, spread=0.01))
    with pytest.warns(xm.XlmortWarning, match="negative chance of default"):
        run = sheet(xm.Bond("b", 1, 1, rating="A"), economy=economy).simulate(1000)
    assert run.assets.values.min() == pytest.approx(1)


def test_a_rating_that_yields_less_than_the_government_is_reported():
    economy = xm.Economy(FLAT, ratings=xm.Rating("A", 0.001, curve=0.005))
    with pytest.warns(xm.XlmortWarning, match="below the government's"):
        sheet(xm.Bond("b", 1, 5, rating="A"), economy=economy).values()
