"""Risk adjustment, and the instruments that it prices: annuities, bonds, swaps and books of policies."""

from xlmort.pricing.capital import Capital
from xlmort.pricing.distribution import Distribution
from xlmort.pricing.factor_rates import rates_by_factor
from xlmort.pricing.funds.fund_hedges import PensionHedges, hedge_pensions
from xlmort.pricing.funds.fund_risk import PensionRisk, pension_risk
from xlmort.pricing.hedging import Hedge, hedge
from xlmort.pricing.instruments.bonds import CatastropheBond, CatastrophePricing, DDGBond, DDGPricing, EIBBond
from xlmort.pricing.instruments.books import Book
from xlmort.pricing.instruments.instrument import Contract, Instrument, LifeAnnuity
from xlmort.pricing.instruments.swaps import MortalitySwap, QForward, SurvivorSwap, TemperatureSwap
from xlmort.pricing.legs import FixedLeg, PathLeg
from xlmort.pricing.measures.measure import Esscher, MaxEntropy, Measure, Quote, RealWorld
from xlmort.pricing.measures.wang import TableAdjustment, Wang, WangDrift, wang_transform
from xlmort.pricing.one_year_var import one_year_var
from xlmort.pricing.priced import Pricing
from xlmort.pricing.valuation import price, price_by_factor

__all__ = [
    "Book",
    "Capital",
    "CatastropheBond",
    "CatastrophePricing",
    "Contract",
    "DDGBond",
    "DDGPricing",
    "Distribution",
    "EIBBond",
    "Esscher",
    "FixedLeg",
    "Hedge",
    "Instrument",
    "LifeAnnuity",
    "MaxEntropy",
    "Measure",
    "MortalitySwap",
    "PathLeg",
    "PensionHedges",
    "PensionRisk",
    "Pricing",
    "QForward",
    "Quote",
    "RealWorld",
    "SurvivorSwap",
    "TableAdjustment",
    "TemperatureSwap",
    "Wang",
    "WangDrift",
    "hedge",
    "hedge_pensions",
    "one_year_var",
    "pension_risk",
    "price",
    "price_by_factor",
    "rates_by_factor",
    "wang_transform",
]
