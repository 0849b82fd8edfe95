"""Risk adjustment, and the instruments that it prices: annuities, bonds, swaps and books of policies."""

from xlmort.pricing.bonds import CatastropheBond, DDGBond, EIBBond
from xlmort.pricing.books import Book
from xlmort.pricing.capital import one_year_var
from xlmort.pricing.engine import price, price_by_factor
from xlmort.pricing.hedging import hedge
from xlmort.pricing.instruments import LifeAnnuity
from xlmort.pricing.measures import Esscher, MaxEntropy, Quote, RealWorld
from xlmort.pricing.results import Pricing
from xlmort.pricing.swaps import MortalitySwap, QForward, SurvivorSwap, TemperatureSwap
from xlmort.pricing.wang import TableAdjustment, Wang, WangDrift, wang_transform

__all__ = [
    "Book",
    "CatastropheBond",
    "DDGBond",
    "EIBBond",
    "Esscher",
    "LifeAnnuity",
    "MaxEntropy",
    "MortalitySwap",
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
    "one_year_var",
    "price",
    "price_by_factor",
    "wang_transform",
]
