"""Annuities on two independent lives."""

from typing import overload

from numpy.typing import ArrayLike

from xlmort.core import checks
from xlmort.core.checks import Floats
from xlmort.core.errors import InputError
from xlmort.data.benefits import STATUSES, Status, annuity_value
from xlmort.data.curve import YieldCurve
from xlmort.data.life_table import LifeTable
from xlmort.data.lifetime import Fractional


@overload
def joint_annuity(
    table: LifeTable,
    age: float,
    other_table: LifeTable,
    other_age: float,
    rate: float | YieldCurve,
    term: float | None = None,
    due: bool = False,
    *,
    status: Status = "joint",
    deferred: float = 0,
    frequency: int = 1,
    fractional: Fractional = "uniform",
    escalation: float = 0,
    guarantee: float = 0,
) -> float: ...
@overload
def joint_annuity(
    table: LifeTable,
    age: ArrayLike,
    other_table: LifeTable,
    other_age: ArrayLike,
    rate: ArrayLike | YieldCurve,
    term: ArrayLike | None = None,
    due: bool = False,
    *,
    status: Status = "joint",
    deferred: ArrayLike = 0,
    frequency: int = 1,
    fractional: Fractional = "uniform",
    escalation: ArrayLike = 0,
    guarantee: ArrayLike = 0,
) -> Floats: ...
def joint_annuity(
    table: LifeTable,
    age: ArrayLike,
    other_table: LifeTable,
    other_age: ArrayLike,
    rate: ArrayLike | YieldCurve,
    term: ArrayLike | None = None,
    due: bool = False,
    *,
    status: Status = "joint",
    deferred: ArrayLike = 0,
    frequency: int = 1,
    fractional: Fractional = "uniform",
    escalation: ArrayLike = 0,
    guarantee: ArrayLike = 0,
) -> float | Floats:
    """The value of 1 a year on two lives that die independently. The terms are those of `LifeTable.annuity`.

    By `status`, it is paid while both live ("joint"), while either does ("last"), or to the other life after the
    first has died ("reversionary").

    >>> import xlmort as xm
    >>> table = xm.LifeTable({65: 0.1, 66: 0.5, 67: 1.0})
    >>> round(xm.joint_annuity(table, 65, table, 66, rate=0.0, status="last"), 2)
    1.4
    """
    for name, given in (("table", table), ("other_table", other_table)):
        if not isinstance(given, LifeTable):
            raise InputError(f"{name} must be a LifeTable, not {type(given).__name__}. Give each table, then its age.")
    lives, status_of = [(table, age), (other_table, other_age)], checks.choice("status", status, STATUSES)
    return annuity_value(lives, rate, term, due, deferred, frequency, fractional, escalation, guarantee, status_of)
