"""One row of a book, and when it pays. Times are in years from the valuation date."""

from dataclasses import dataclass
from math import ceil, floor
from typing import Any

import numpy as np

from xlmort.core.checks import Floats
from xlmort.core.errors import InputError, UnusedInputWarning, warn
from xlmort.data.contingencies import payment_schedule
from xlmort.pricing.legs import Cohort
from xlmort.projection.diagonal import years_of_life

KINDS = ("annuity", "annuity_due", "term_insurance")


@dataclass(frozen=True)
class ModelPoint:
    kind: str
    age: float
    amount: float
    term: int | None = None
    lives: float = 1
    deferral: int = 0
    premium: float = 0.0
    population: str | None = None
    id: Any = None
    start_age: float | None = None
    end_age: float | None = None
    premium_end_age: float | None = None
    annual_premium: float | None = None
    frequency: int = 1
    escalation: float = 0.0

    @property
    def insurance(self) -> bool:
        return self.kind == "term_insurance"

    def _until(self, age: float) -> float:
        return round(age - self.age, 9)

    @property
    def start(self) -> float:
        """When the cover or the annuity starts, or 0 if it has."""
        return self.deferral if self.start_age is None else max(self._until(self.start_age), 0)

    @property
    def end(self) -> float | None:
        """When it ends. None is for life."""
        if self.end_age is not None:
            return self._until(self.end_age)
        return None if self.term is None else self.start + self.term

    @property
    def phase(self) -> float:
        """The time to the policy's first anniversary, from 0 to below 1."""
        stated = (age for age in (self.start_age, self.end_age, self.premium_end_age) if age is not None)
        return 0 if self.deferral else round(self._until(next(stated, self.age)) % 1, 9)

    @property
    def yearly_premium(self) -> float:
        return self.premium if self.annual_premium is None else self.annual_premium

    def check(self, place: str, given: set[str]) -> None:
        """Refuse columns that contradict each other. `given` names those that were filled."""
        start, end = self.start, self.end
        for old, new, meant in (
            ("deferral", "start_age", start),
            ("term", "end_age", (end or 0) - start),
            ("premium", "annual_premium", self.annual_premium),
        ):
            if {old, new} <= given and abs(getattr(self, old) - (meant or 0)) > 1e-8:
                raise InputError(
                    f"{place}: {old} is {getattr(self, old):g}, but {new} {getattr(self, new):g} makes it {meant:g}. "
                    f"Clear {old}, or mend one of them."
                )
        if end is not None and end <= start:
            raise InputError(
                f"{place}: end_age is {self.end_age:g}, and must be above {self.age + start:g}, the age or start_age."
            )
        if self.end_age is not None and not self.insurance and round(self._until(self.end_age) - self.phase, 6) % 1:
            raise InputError(
                f"{place}: an annuity runs for whole years, so end_age must be whole years after its start."
            )
        if self.yearly_premium and not self.insurance and not start:
            raise InputError(
                f"{place}: an annuity in payment has no premiums. Clear the premium, or give a deferral or a later "
                "start_age."
            )
        if self.insurance and self.escalation:
            raise InputError(f"{place}: only an annuity has an escalation. Clear it.")
        if self.insurance and self.frequency != 1 and not self.yearly_premium:
            warn(f"{place}: frequency has no effect on an insurance without premiums.", UnusedInputWarning)
        if self.premium_end_age is None:
            return
        stop, latest = self._until(self.premium_end_age), end if self.insurance else start
        if latest is not None and stop > latest:
            raise InputError(
                f"{place}: premium_end_age is {self.premium_end_age:g}, but premiums end by {self.age + latest:g}, "
                f"when the {'cover ends' if self.insurance else 'annuity starts'}. Lower it, or clear it."
            )
        if not self.yearly_premium:
            warn(f"{place}: premium_end_age has no effect without an annual_premium.", UnusedInputWarning)
        elif stop <= round(self.phase * self.frequency % 1 / self.frequency, 9):
            warn(
                f"{place}: the premium has no effect, since none falls due before premium_end_age.", UnusedInputWarning
            )

    def cohort(self, last_age: int) -> Cohort:
        """A payment between two anniversaries of the date is shared between them, in proportion to its nearness."""
        if (
            self.start_age is self.end_age is self.premium_end_age is None
            and self.frequency == 1
            and not self.escalation
        ):
            return self._on_anniversaries(last_age)
        start, phase, arrears = self.start, self.phase, self.kind != "annuity_due"
        end = self.end
        if end is None:
            end = phase + max(years_of_life(self.age, last_age) + (not arrears), floor(start) + 1)
        end, anniversary = round(end, 9), phase and phase - 1
        count = (ceil(end) + 2) * self.frequency
        dates, amounts = payment_schedule(count, self.frequency, not arrears, start or anniversary, self.escalation)
        dates = np.round(dates, 9)
        paid = (dates > start) & (dates <= end) if arrears else (dates >= start) & (dates < end)
        stop = end if self.insurance else start
        if self.premium_end_age is not None:
            stop = self._until(self.premium_end_age)
        times = np.arange(ceil(end if self.insurance else dates[paid].max(initial=start)) + 1.0)
        alive, death = np.zeros((2, len(times)))
        if self.insurance:
            death += self.amount * np.maximum(np.minimum(times, end) - np.maximum(times - 1, start), 0)
        else:
            alive += self.amount * _shared(dates[paid], amounts[paid], len(times))
        if self.yearly_premium:
            dates, amounts = payment_schedule(count, self.frequency, True, anniversary)
            due = ((dates := np.round(dates, 9)) >= 0) & (dates < stop)
            alive -= self.yearly_premium * _shared(dates[due], amounts[due], len(times))
        return Cohort(self.age, self.population, alive, death, self.lives)

    def _on_anniversaries(self, last_age: int) -> Cohort:
        """The same by slices, which a large book needs, where everything falls on the date's anniversaries."""
        first = self.deferral + (self.kind != "annuity_due")
        end = max(years_of_life(self.age, last_age), first) if self.term is None else first + self.term - 1
        alive, death = np.zeros((2, end + 1))
        (death if self.insurance else alive)[first:] = self.amount
        alive[: end if self.insurance else self.deferral] -= self.yearly_premium
        return Cohort(self.age, self.population, alive, death, self.lives)


def _shared(dates: Floats, amounts: Floats, times: int) -> Floats:
    """Payments at `dates`, by whole time."""
    before, past = dates.astype(int), np.round(dates % 1, 9)
    earlier, later = np.bincount(before, amounts * (1 - past), times), np.bincount(before + 1, amounts * past, times)
    return np.add(earlier[:times], later[:times], dtype=float)
