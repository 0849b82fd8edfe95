"""The result sheet that shows how well the Gibbs sampler mixed."""

from typing import Any

from xlmort.core.glossary import say, verbatim
from xlmort.projection import FittedModel, Posterior
from xlmort.valuations.labels import COUNT, PARAMETER, STATISTIC, titled
from xlmort.valuations.page_parts import chart, table
from xlmort.valuations.report import Page

# A sheet shows at most this many of a chain's draws.
TRACE_POINTS = 500


def chain_pages(fitted: FittedModel) -> list[Page]:
    """Kurachi and Kogure's figures 4 and 5, for the first chain. Only the Bayesian model has one."""
    if not isinstance(fitted, Posterior):
        return []
    names = fitted.chief_parameters
    labels = {"lag": say("Lag"), "draw": say("Draw")} | {name: verbatim(name) for name in names}
    shown: dict[str, Any] = {"labels": labels, "formats": {"lag": COUNT, "draw": COUNT}}
    note = say("Values that fall quickly to 0 show that the draws are nearly independent.")
    lags = table("autocorrelations", say("Autocorrelations"), fitted.autocorrelations(), STATISTIC, note, **shown)
    note = say("Evenly spaced draws after the burn-in. A chain that has converged stays in one level band.")
    draws = table("trace", say("Trace"), fitted.trace(points=TRACE_POINTS).loc[1], PARAMETER, note, **shown)
    traces = (chart(draws, "line", [name], title=titled(draws.title, labels[name])) for name in names[:4])
    return [Page(say("Chain @Markov"), (lags, draws), (chart(lags, "line"), *traces))]
