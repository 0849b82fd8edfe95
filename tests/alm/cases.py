"""Balance sheets that the tests share."""

import numpy as np
import pandas as pd

import xlmort as xm

FLAT = xm.YieldCurve.flat(0.05, "continuous")
SLOPED = xm.YieldCurve([0.25, 1, 2.5, 5, 10, 30], [0.005, 0.01, 0.018, 0.025, 0.03, 0.032])
AGES = np.arange(106)
TABLE = xm.LifeTable(pd.Series(np.append(-np.expm1(-0.001 - 0.00004 * np.exp(0.095 * AGES[:-1])), 1.0), AGES))
CORRELATION = {
    ("rate", "lapse"): 0.6,
    ("rate", "death"): -0.2,
    ("lapse", "death"): 0.3,
    ("rate", "junk"): -0.4,
    ("good", "junk"): 0.5,
    ("rate", "equity"): 0.3,
}
POLICIES = [
    xm.Policy("rider", "endowment_with_term", 45.3, 2.0, 7.6, elapsed=2.4, death_benefit=9, premium=0.2, loading=0.1),
    xm.Policy("monthly", "endowment", 60, 1.0, 6, premium=0.15, frequency=12, surrender_values=[0, 0.1, 0.5, 0.9]),
    xm.Policy("term", "term", 70.5, 4.0, 5, elapsed=1, premium=0.1, premium_years=4, count=3),
    xm.Policy("whole", "whole_life", 98.25, 1.0, elapsed=30, single_premium=True, premium=0.4, surrender_start=0.4),
    xm.Policy("pension", "annuity", 97, 0.5, frequency=4),
    xm.Policy("deferred", "annuity", 62, 1.0, 8, deferral=3, death_benefit=2, premium=1.2, elapsed=5),
    xm.Policy("maturing", "endowment", 55, 3.0, 0.5, elapsed=9.5, premium=0.25),
]
ASSETS = [
    xm.Bond("government", 3, 20.3, 0.03, frequency=2),
    xm.Bond("bill", 1, 0.4),
    xm.Bond("group", 2, 12.5, 0.06, frequency=2, rating="junk", diversified=True),
    xm.Bond("name", 1, 6.25, 0.08, frequency=4, rating="junk", issuer="X"),
    xm.Bond("safe name", 1, 9, rating="good"),
    xm.Stock("share", 1, 0.07, 0.25, rate_volatility=0.05, market_correlation=0.7, rating="junk", issuer="X"),
    xm.Stock("index", 1, 0.06, 0.15, rate_volatility=-0.03, market_correlation=1),
]


def mixed(assets=ASSETS, policies=POLICIES, correlation=CORRELATION, mean=0.04, **basis):
    """Every feature at once, with volatilities large enough that a missing covariance shows."""
    junk_curve = xm.YieldCurve([1, 5, 20], [0.05, 0.06, 0.06])
    ratings = [
        xm.Rating("good", 0.004, 1.3, 1, 0.002, 0.5, spread=0.006),
        xm.Rating("junk", 0.08, 0.9, 2, 0.015, 0.3, curve=junk_curve),
    ]
    economy = xm.Economy(SLOPED, reversion=0.1, volatility=0.02, mean=mean, ratings=ratings, correlation=correlation)
    settings = {"lapse_volatility": 0.03, "lapse_reversion": 0.3, "death_volatility": 0.004}
    settings |= {"lapse_premium": 0.01, "death_premium": 0.002, "mortality_multiple": 1.2, **basis}
    return xm.BalanceSheet(economy, assets, policies, xm.Basis(TABLE, [0.12, 0.1, 0.08, 0.06], **settings))


def paper_contract(**basis):
    policy = xm.Policy("one", "endowment_with_term", 40, 2.5, 20, death_benefit=15, premium=0.087, loading=0.05)
    return xm.BalanceSheet(xm.Economy(FLAT), (), policy, xm.Basis(0.004, 0.03, **{"lapse_volatility": 0.01, **basis}))
