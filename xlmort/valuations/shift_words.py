"""The sentences that say how a long-term rate and a fading excess moved a projection."""

from xlmort.core.glossary import Text, joined, say, verbatim
from xlmort.data.axes import spans
from xlmort.data.long_term_rate import CONVERGENCE
from xlmort.projection.assumptions import Assumptions
from xlmort.projection.unusual import left_out_last
from xlmort.valuations.mortality_model import MortalityModel


def about_shifts(model: MortalityModel) -> list[Text]:
    base, settings, lines = model.population, model.inputs.settings, []
    asked = Assumptions(**{key: settings[key] for key in ("long_term_rate", "convergence", "excess_half_life")})
    if asked.long_term_rate is not None:
        rates = {age: verbatim(f"{100 * rate:g}%") for age, rate in asked.long_term_rate}
        by_age = joined([say("{rate} at age {age}", rate=rate, age=age) for age, rate in rates.items()])
        of_age, of_cohort = asked.convergence or CONVERGENCE
        words = say(
            "After {last}, improvement at the fitted ages converges to the long-term rate ({rate}), over {of_age} "
            "years by age and {of_cohort} by cohort. Older ages follow the closure.",
            last=base.data.years[-1],
            rate=by_age if len(rates) > 1 else next(iter(rates.values())),
            of_age=of_age,
            of_cohort=of_cohort,
        )
        lines.append(words)
    years = left_out_last(base)
    if asked.excess_half_life is not None and (base.data.rates[years].to_numpy() > 0).any():
        words = say(
            "The population's excess mortality in {years} is fitted by age, and then halves every {half_life:g} years.",
            years=spans(years),
            half_life=asked.excess_half_life,
        )
        lines.append(words)
    return lines
