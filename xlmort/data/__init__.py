"""Mortality surfaces, life tables and yield curves, and the readers that make them from files."""

from xlmort.data.curve import YieldCurve
from xlmort.data.curve import as_curve as as_curve
from xlmort.data.curve_reader import read_curve
from xlmort.data.life_table import LifeTable
from xlmort.data.mortality_reader import read_mortality
from xlmort.data.surface import MortalityData
from xlmort.data.table_reader import read_table

__all__ = ["LifeTable", "MortalityData", "YieldCurve", "read_curve", "read_mortality", "read_table"]
