"""Asking a source of futures for the verdict on its projection, before anything rests on it."""

from abc import abstractmethod
from typing import Unpack

from xlmort.core.keywords import DEFAULT, checked_keywords
from xlmort.projection.assumptions import Assumptions, JumpOff, ProjectionOptions, checked_horizon
from xlmort.projection.fitted import PathSource, assumed
from xlmort.projection.plausibility import LIFETIME, Verdict, unreported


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
        assumptions = assumed(self.family, locals())
        with unreported():
            return self._verdict(checked_horizon(horizon), assumptions)
