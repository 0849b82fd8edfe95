"""Asking a source of futures for the verdict on its projection, before anything rests on it."""

from abc import abstractmethod
from typing import Unpack

from xlmort.core.keywords import DEFAULT, checked_keywords
from xlmort.projection.assumptions import Assumptions, JumpOff, ProjectionOptions, checked_horizon
from xlmort.projection.fitted import PathSource, assumed
from xlmort.projection.plausibility import LIFETIME, Verdict, unreported
from xlmort.projection.shifted_projections import judged_shift
from xlmort.projection.shifts import moves_centre, unshifted


class Judged(PathSource):
    """A source whose central projection can be set against its history."""

    @abstractmethod
    def _verdict(self, horizon: int, assumptions: Assumptions) -> Verdict: ...

    @checked_keywords
    def verdict(
        self,
        horizon: int = LIFETIME,
        *,
        jump_off: JumpOff = DEFAULT,
        **keywords: Unpack[ProjectionOptions],
    ) -> Verdict:
        """Whether the projection is plausible for `horizon` years, by default a pensioner's lifetime.

        The options are those of `FittedModel.forecast`. Spreads are judged with their reference, as they are
        simulated, and the first to fail gives the verdict.
        """
        assumptions, horizon = assumed(self.family, locals()), checked_horizon(horizon)
        with unreported():
            own = self._verdict(horizon, unshifted(assumptions))
        return judged_shift(self, horizon, assumptions)[1] if moves_centre(assumptions) else own
