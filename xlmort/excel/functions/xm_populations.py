"""Worksheet functions for two populations that are simulated together."""

from typing import Annotated

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.core.errors import ProjectionWarning, warn
from xlmort.core.glossary import say
from xlmort.core.risk import confidence_level
from xlmort.data.curve import check_interest, warn_of_unlikely_interest
from xlmort.excel.formulas.fit_block import FIT
from xlmort.excel.formulas.kinds import INTEGER, NUMBER, SEED
from xlmort.excel.functions.xm_fits import US_FIT
from xlmort.excel.functions.xm_forecasts import DATE, DRIFT_UNCERTAINTY, EXACT_AGE
from xlmort.excel.registry import ResultOf, worksheet_function
from xlmort.projection import FittedModel
from xlmort.projection.linked import LinkedFits
from xlmort.projection.plausibility import report, unreported
from xlmort.valuations.joint_risk import annuity_risks
from xlmort.valuations.mortality_model import verdict_of, years_lived
from xlmort.valuations.page_parts import with_blanks


@worksheet_function(
    "fits",
    say("Two fits simulated together: their correlation, and the risk of an annuity on each and of the sum."),
    example={"fit": US_FIT, "other": ResultOf("XM_FIT_LI_LEE"), "age": 65, "rate": 0.015, "paths": 2000},
)
def xm_linked_annuities(
    fit: Annotated[FittedModel, FIT],
    other: Annotated[FittedModel, FIT("The second population's fit, to the same last year.")],
    age: Annotated[float, EXACT_AGE],
    rate: Annotated[float, NUMBER("Annual effective, for the annuity.")],
    other_age: Annotated[float | None, NUMBER("The age in the second population, if it differs.")] = None,
    correlation: Annotated[float | None, NUMBER("That of the yearly shocks. By default, as in the past.")] = None,
    drift_uncertainty: Annotated[bool, DRIFT_UNCERTAINTY] = True,
    level: Annotated[float, NUMBER("The probability, such as 0.975.")] = 0.995,
    paths: Annotated[int, INTEGER("The number of paths.")] = 10_000,
    seed: Annotated[int, SEED] = 1,
    date: Annotated[str | None, DATE] = None,
) -> pd.DataFrame:
    """Each annuity is 1 a year in arrears for life. The rows joint, independent and in_step are of their sum.

    margin is the quantile at the level over the mean, less 1. in_step adds the separate quantiles.
    """
    check_interest(np.array(rate), "rate")
    warn_of_unlikely_interest(np.array(rate))
    ages, linked = (age, age if other_age is None else other_age), LinkedFits({"fit": fit, "other": other}, correlation)
    with unreported():
        paths = checks.whole("paths", paths, 100)
        scenarios = linked.simulate(1, paths, seed, date=date, drift_uncertainty=drift_uncertainty)
        risk = annuity_risks(scenarios, ages, rate, confidence_level(level))
    for member, own_age in zip((fit, other), ages, strict=True):
        report(verdict_of(member, years_lived([(own_age, None)], scenarios.elapsed)))
    for notice in risk.notices:
        warn(notice.en, ProjectionWarning)
    correlations = {"shock_correlation": risk.shock_correlation, "value_correlation": risk.value_correlation}
    return with_blanks(risk.table.join(pd.DataFrame(correlations, ["joint"])).rename_axis("annuity"))
