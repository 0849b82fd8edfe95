"""When so much of a figure rests on the closure that its reader must be told."""

import numpy as np

from xlmort.core.checks import Floats
from xlmort.core.errors import ProjectionWarning, kind_of, warn
from xlmort.core.glossary import Text, say

# National data support a fit to this age, so one that stops before it is told of a smaller share.
_OLD_ENOUGH = 95
_QUIET_SHARE, _QUIET_SHARE_IF_YOUNG = 0.5, 0.05


class YearsLivedWarning(ProjectionWarning):
    """Many of the years lived in a life table, a life expectancy or a survival curve rest on the closure."""


def closure_notice(share: float, of: Text | str, start: int, law: str) -> Text | None:
    """Words for this share `of` something, if it is material. It falls from the age `start` on, under the `law`."""
    if law == "cut" or share <= (_QUIET_SHARE if start > _OLD_ENOUGH else _QUIET_SHARE_IF_YOUNG):
        return None
    return say(
        "The fitted rates stop at age {last}, so {share:.0%} of {what} rests on the closure ({law}). Fit older ages, "
        "or compare another closure.",
        last=start - 1,
        share=share,
        what=of,
        law=law,
    )


def warn_of_closure_share(share: float, of: str, start: int, law: str) -> None:
    if notice := closure_notice(share, of, start, law):
        warn(notice.en, ProjectionWarning)


def share_of_years(age: float, alive: Floats, start: int) -> float:
    """The part of the years lived from `age` that falls from the age `start` on.

    `alive` is after 1, 2, ... years. If it has a row for each of several lives, the largest part is given.
    """
    lived = alive / 2
    lived[..., 1:] += alive[..., :-1] / 2
    lived[..., 0] += 0.5
    return float(np.max(lived @ np.clip(age + 1 + np.arange(alive.shape[-1]) - start, 0, 1) / lived.sum(axis=-1)))


def warn_of_years_lived(share: float, age: float, start: int, law: str) -> None:
    """For a life table, a life expectancy or a survival curve."""
    if notice := closure_notice(share, f"the years lived from age {age:g}", start, law):
        warn(notice.en, YearsLivedWarning)


def is_of_years_lived(message: str) -> bool:
    return kind_of(message) is YearsLivedWarning
