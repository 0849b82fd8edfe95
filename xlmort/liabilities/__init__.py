"""A pension fund's members, and their cash flows on a mortality basis."""

from xlmort.liabilities.pensions import PensionValue, value_pensions
from xlmort.liabilities.sample_members import simulated_members

__all__ = ["PensionValue", "simulated_members", "value_pensions"]
