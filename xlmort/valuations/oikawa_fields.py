"""The settings of Oikawa's model, for the templates that offer it."""

from collections.abc import Sequence
from typing import Any

from xlmort.core.errors import MethodWarning, warn
from xlmort.core.glossary import say
from xlmort.data.readers.fields import Field
from xlmort.projection import Family
from xlmort.valuations.spec import Inputs

MODEL = "Oikawa"
FIELDS = (
    Field(
        "components",
        say("Oikawa: components"),
        "integer",
        None,
        say("The singular values kept. Blank: 4."),
        minimum=1,
        optional=True,
    ),
    Field(
        "smooth",
        say("Oikawa: smoothing"),
        "integer",
        None,
        say("The width of a moving average over cohorts, an odd number. Blank: 5."),
        minimum=1,
        optional=True,
    ),
    Field(
        "cutoff",
        say("Oikawa: cut-off year of birth"),
        "integer",
        None,
        say("Those born from this year on share one change. Blank: those too young to be seen in every year."),
        optional=True,
    ),
    Field(
        "young_change",
        say("Oikawa: young cohorts' change"),
        "text",
        None,
        say("In the log rate a year: a number, held or mean. Blank: held at the cut-off, and without one the mean."),
        optional=True,
    ),
)


def options_for(inputs: Inputs, families: Sequence[Family]) -> dict[str, Any]:
    """The filled settings, if Oikawa's is among these models. Others know two of the keys, with another meaning."""
    if all(family.name != MODEL for family in families):
        return {}
    options = {each.key: value for each in FIELDS if (value := inputs.settings.get(each.key)) is not None}
    for each in FIELDS:
        others = [family.name for family in families if family.name != MODEL and each.key in family.options]
        if each.key in options and others:
            warn(
                f"{inputs.named(each.key, each.label)} would also change {', '.join(others)}, so the comparison and "
                f"its backtest take {MODEL} without it. Compare it with other models to have it there.",
                MethodWarning,
            )
            del options[each.key]
    return options
