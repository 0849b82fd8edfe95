"""The result sheet that shows an ensemble's members, and how far they disagree."""

import pandas as pd

from xlmort.core.errors import InputError, NumericalError, collect_warnings
from xlmort.core.glossary import say
from xlmort.core.keywords import given
from xlmort.projection import Ensemble, Fit
from xlmort.projection.plausibility import PENSION_AGE
from xlmort.valuations.labels import SHARE, YEARS
from xlmort.valuations.mortality_model import MortalityModel
from xlmort.valuations.page_parts import table
from xlmort.valuations.report import Page


def _expectancy(model: MortalityModel, fit: Fit | Ensemble, age: int) -> float | None:
    """None where the data make no life table. The ensemble's own figures have given any warnings."""
    assumptions = given({**model.family.defaults, **model.central_assumptions()}, fit.family.assumptions)
    try:
        with collect_warnings():
            return fit.forecast(1, **assumptions).life_expectancy(age, kind="cohort", date=model.date)
    except (InputError, NumericalError):
        return None


def member_pages(model: MortalityModel) -> list[Page]:
    if not isinstance(ensemble := model.fitted, Ensemble):
        return []
    age, weights = max(PENSION_AGE, int(ensemble.data.ages[0])), ensemble.weights
    rows: dict[str, tuple[object, ...]]
    rows = {name: (weights[name], _expectancy(model, fit, age), None) for name, fit in ensemble.members.items()}
    rows |= {name: (0.0, None, reason) for name, reason in ensemble._reasons.items()}
    frame = pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name="model"), ["weight", "expectancy", "dropped"], dtype=object
    )
    labels = {
        "weight": say("Weight"),
        "expectancy": say("Cohort life expectancy at {age}", age=age),
        "dropped": say("Why it was dropped"),
    }
    note = say("Each path follows one member. Life expectancies are on the valuation date, closed by Kannisto's law.")
    values = table(
        "members", say("Members of the ensemble"), frame, YEARS, note, labels=labels, formats={"weight": SHARE}
    )
    return [Page(say("Ensemble"), (values,))]
