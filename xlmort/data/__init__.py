"""Mortality surfaces, life tables and yield curves, and the readers that make them from files."""

from xlmort.data.curve import YieldCurve
from xlmort.data.curve import as_curve as as_curve
from xlmort.data.life_table import LifeTable
from xlmort.data.surface import MortalityData

__all__ = ["LifeTable", "MortalityData", "YieldCurve"]
