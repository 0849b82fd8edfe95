"""Worksheet functions that fit a model, and that read a fit."""

from dataclasses import replace
from typing import Annotated, Any

import pandas as pd

from xlmort import models, projection
from xlmort.core.errors import InputError, UnusedInputWarning, warn
from xlmort.core.glossary import say
from xlmort.core.keywords import UnstatedCount
from xlmort.data import MortalityData, read_mortality
from xlmort.excel.formulas.fit_block import FIT, to_block, with_data
from xlmort.excel.formulas.how_to_read import HOW, read_as_it_stands, read_range
from xlmort.excel.formulas.kinds import INTEGER, MORTALITY, NUMBER, SEED, TEXT, TEXTS, choice, id_or_range
from xlmort.excel.read_options import Pairs
from xlmort.excel.registry import Block, NotAvailable, ResultOf, SampleRange, worksheet_function
from xlmort.models.definitions import LINKS, Link
from xlmort.models.options import ADJUSTMENTS, METHODS
from xlmort.models.resampling import METHODS as BOOTSTRAP_METHODS
from xlmort.models.resampling import ResamplingMethod
from xlmort.projection import Ensemble, Fit, FittedModel
from xlmort.projection.diagnostics import RESIDUAL_AXES, ResidualAxis
from xlmort.projection.fits import MODEL_NAMES
from xlmort.valuations.chain_page import TRACE_POINTS
from xlmort.valuations.page_parts import with_blanks
from xlmort.valuations.samples import simulated_counts

# The cells are read once the ages and years are known, so that others raise no warning.
DATA = replace(MORTALITY, read=id_or_range)
FITTED_DATA = DATA("The data that were fitted.")
REFERENCE_DATA = DATA("For a spread, the data of its reference.")
FIRST_AGE = INTEGER("The first age to fit.")
LAST_AGE = INTEGER("The last age to fit.")
FIRST_YEAR = INTEGER("The first year to fit.")
LAST_YEAR = INTEGER("The last year to fit.")
CLIP = INTEGER("How many of the oldest and of the youngest cohorts to leave out.")
EXCLUDE_YEARS = TEXTS('Years to leave out, such as "2020-2022", or a range of them.')
LINK = choice(*LINKS)("ln m, logit q or ln q, in place of the model's own.")
LEVEL = NUMBER("The level of the intervals, such as 0.95.")
QUANTITY = choice("m", "q")("Central rates m, or death probabilities q.")
REFITS = INTEGER("The number of bootstrap refits.")
DRAWS = INTEGER("Gibbs sweeps to keep in each chain.")
BURN_IN = INTEGER("Sweeps to drop at the start.")
CUTOFF = INTEGER("Those born in or after this year share one change.")
YOUNG_CHANGE = replace(TEXT, name="number or text")(
    "Their yearly change in the log rate: a number, held (that of the cut-off year's cohort, the default) or mean."
)
SPREAD_MODEL = TEXT("The spread's model: {spread_models}.", spread_models=", ".join(models.SPREAD_MODELS))
_OWN_SMOOTHING, _OWN_CLIP = UnstatedCount(1), UnstatedCount(0)


def _sample(name: str, note: str, sex: str = "male", **options: Any) -> SampleRange:
    def rows() -> Block:
        data = simulated_counts(sex, (65, 74), (1992, 2007), **options)
        cells = pd.DataFrame({"deaths": data.deaths.T.stack(), "exposure": data.exposures.T.stack()}).reset_index()
        return [list(cells.columns), *cells.to_numpy().tolist()]

    return SampleRange(name, rows, f"{note} Simulated from the US rates.")


US_MALES = {"data": "soa:1501", "first_age": 60, "last_age": 100, "first_year": 1968}
US_FIT = ResultOf("XM_FIT")
MALES = _sample("simulated_males", "Males.")
FEMALES = _sample("simulated_females", "Females.", "female", seed=2)
PORTFOLIO = _sample("simulated_portfolio", "A portfolio of males.", entrants=20_000, insured=True, seed=3)


def selected(source: Any, *ends: int | None) -> MortalityData:
    """The data from the first age to the last, and from the first year to the last."""
    return read_as_it_stands("mortality", source, ages=ends[:2] or None, years=ends[2:] or None)


def years_left_out(texts: list[str] | None) -> str | None:
    return None if texts is None else ",".join(texts)


def filled(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments that are not None. Each model has its own defaults for the others, if it takes them at all."""
    return {name: value for name, value in arguments.items() if value is not None}


def rejoined(fit: FittedModel, data: Any, reference_data: Any = None) -> Fit:
    def read(source: Any, like: Any) -> MortalityData:
        return selected(source, *like.data.ages[[0, -1]].tolist(), *like.data.years[[0, -1]].tolist())

    return with_data(fit, read(data, fit), reference_data and read(reference_data, fit.reference or fit))


def bootstrapped(
    fit: FittedModel, data: Any, reference_data: Any, refits: int, seed: int, method: ResamplingMethod | None = None
) -> Any:
    if fit.reference is not None and reference_data is None:
        raise InputError("A spread is resampled together with its reference. Give reference_data as well.")
    return rejoined(fit, data, reference_data).bootstrap(refits, seed, method=method)


def by_age(frame: pd.DataFrame, data: MortalityData) -> pd.DataFrame:
    """Age groups keep their labels, such as "1-4"."""
    return frame.set_axis(pd.Index(data.age_labels, name="age")) if data.grouped else frame


@worksheet_function(
    "fits",
    say("Fits a mortality model, and spills a block of parameters that the other functions take as their fit."),
    example={**US_MALES, "model": "M1", "method": "svd"},
)
def xm_fit(
    data: Annotated[Any, DATA],
    model: Annotated[str, TEXT("The model: {model_names}.", model_names=", ".join(MODEL_NAMES))] = "M1",
    first_age: Annotated[int | None, FIRST_AGE] = None,
    last_age: Annotated[int | None, LAST_AGE] = None,
    first_year: Annotated[int | None, FIRST_YEAR] = None,
    last_year: Annotated[int | None, LAST_YEAR] = None,
    clip: Annotated[int, CLIP] = _OWN_CLIP,
    method: Annotated[str | None, choice(*METHODS)("By default, mle if there are counts.")] = None,
    exclude_years: Annotated[list[str] | None, EXCLUDE_YEARS] = None,
    xc: Annotated[float | None, NUMBER("M8 and M8*: the age with no cohort effect.")] = None,
    link: Annotated[str | None, LINK] = None,
    smooth: Annotated[int, INTEGER("The width of a moving average over beta.")] = _OWN_SMOOTHING,
    adjust: Annotated[str | None, choice(*ADJUSTMENTS)("What kappa is refitted to.")] = None,
    draws: Annotated[int | None, DRAWS] = None,
    burn_in: Annotated[int | None, BURN_IN] = None,
    seed: Annotated[int | None, SEED] = None,
    how_to_read: Annotated[Pairs | None, HOW] = None,
    components: Annotated[int | None, INTEGER("The singular values to keep.")] = None,
    cutoff: Annotated[int | None, CUTOFF] = None,
    young_change: Annotated[str | None, YOUNG_CHANGE] = None,
    members: Annotated[list[str] | None, TEXTS('The ensemble\'s models, such as "M1, M3" or "M1: 2, M3: 1".')] = None,
    bootstrap: Annotated[int | None, INTEGER("The ensemble's refits for parameter risk. By default, 120.")] = None,
) -> Block:
    """The block holds all that a forecast needs, so it still works when it is pasted as values.

    draws, burn_in and seed are for the Bayesian model. Its block holds the rates and the seed in place of the draws,
    and a function that takes it samples them again. Oikawa's model smooths over 5 cohorts unless smooth is given;
    cutoff and young_change are for that model. The ensemble clips 3 cohorts unless clip is given, and its block holds
    the data, to which its members are fitted again.
    """
    chosen = read_range(read_mortality, data, how_to_read, ages=(first_age, last_age), years=(first_year, last_year))
    family = projection.family_of(model)
    if xc is not None and "xc" not in family.options:
        raise InputError(f"The argument xc applies to M8 and M8*, not to {model}. Leave it out.")
    options = {"clip": clip or None, "method": method, "xc": xc, "link": link, "adjust": adjust}
    options |= {"exclude_years": years_left_out(exclude_years), "draws": draws, "burn_in": burn_in, "seed": seed}
    options |= {"components": components, "cutoff": cutoff, "young_change": young_change}
    options |= {"members": ", ".join(members) if members else None, "bootstrap": bootstrap}
    if clip is not _OWN_CLIP and "clip" in family.options:
        options["clip"] = clip
    if smooth != 1 or (smooth is not _OWN_SMOOTHING and "smooth" in family.options):
        options["smooth"] = smooth
    return to_block(projection.fit(chosen, model, **filled(options)))


@worksheet_function(
    "fits",
    say("Fits a portfolio as a spread over a fitted reference population. The block serves wherever a fit does."),
    example={"fit": US_FIT, "data": PORTFOLIO, "model": "M1-CAE"},
)
def xm_fit_relative(
    fit: Annotated[FittedModel, FIT("The reference: the range that XM_FIT spills.")],
    data: Annotated[Any, DATA("The portfolio's data, with headers.")],
    model: Annotated[str, SPREAD_MODEL] = "M0",
    first_age: Annotated[int | None, FIRST_AGE] = None,
    last_age: Annotated[int | None, LAST_AGE] = None,
    first_year: Annotated[int | None, FIRST_YEAR] = None,
    last_year: Annotated[int | None, LAST_YEAR] = None,
    clip: Annotated[int, CLIP] = 0,
    exclude_years: Annotated[list[str] | None, EXCLUDE_YEARS] = None,
) -> Block:
    chosen = selected(data, first_age, last_age, first_year, last_year)
    return to_block(projection.fit_relative(fit, chosen, model, clip=clip, exclude_years=years_left_out(exclude_years)))


@worksheet_function(
    "fits",
    say("Fits Li and Lee's coherent model to two or three populations, and spills the fit of the first."),
    example={"data": MALES, "other": FEMALES, "model": "M0"},
)
def xm_fit_li_lee(
    data: Annotated[Any, DATA],
    other: Annotated[Any, DATA("Another population of the group.")],
    third: Annotated[Any, DATA("A third population.")] = None,
    model: Annotated[str, SPREAD_MODEL] = "M1",
    first_age: Annotated[int | None, FIRST_AGE] = None,
    last_age: Annotated[int | None, LAST_AGE] = None,
    first_year: Annotated[int | None, FIRST_YEAR] = None,
    last_year: Annotated[int | None, LAST_YEAR] = None,
    exclude_years: Annotated[list[str] | None, EXCLUDE_YEARS] = None,
) -> Block:
    """Exchange the arguments for another member's fit. All share one common factor."""
    sources = {"data": data, "other": other} | ({} if third is None else {"third": third})
    group = {name: selected(each, first_age, last_age, first_year, last_year) for name, each in sources.items()}
    return to_block(projection.fit_li_lee(group, spread=model, exclude_years=years_left_out(exclude_years))["data"])


@worksheet_function(
    "fits",
    say("A fit's block with its data in it, which noise and a jump-off from several years need."),
    example={"fit": ResultOf("XM_FIT_RELATIVE"), "data": PORTFOLIO},
)
def xm_fit_with_data(
    fit: Annotated[FittedModel, FIT],
    data: Annotated[Any, FITTED_DATA],
    reference_data: Annotated[Any, REFERENCE_DATA] = None,
) -> Block:
    return to_block(rejoined(fit, data, reference_data), whole=True)


@worksheet_function(
    "fits", say("A fit's statistics, such as its log-likelihood and BIC, or one of them."), example={"fit": US_FIT}
)
def xm_fit_statistics(
    fit: Annotated[FittedModel, FIT],
    statistic: Annotated[
        str | None,
        choice("converged", "n_parameters", "n_cells", "loglik", "deviance", "aic", "bic", "dispersion", "xc", "r_hat")(
            "One statistic. Leave it out for all."
        ),
    ] = None,
) -> Any:
    values = {"model": fit.name.rpartition("/")[2], "converged": fit.converged, **fit.statistics()}
    del values["method"]
    if statistic is None:
        return pd.Series(values, name="value").rename_axis("statistic")
    if statistic not in values:
        raise NotAvailable(
            f"This fit has no {statistic}. A likelihood needs a point fit to counts, and xc belongs to M8 and M8*."
        )
    return values[statistic]


@worksheet_function(
    "fits",
    say("An ensemble's members with their weights, and why any model was dropped."),
    example={"fit": SampleRange("ensemble", lambda: xm_fit("soa:1501", "ensemble", 65, 74, 1996, members=["M1, M3"]))},
)
def xm_fit_members(fit: Annotated[FittedModel, FIT]) -> pd.DataFrame:
    if not isinstance(fit, Ensemble):
        raise NotAvailable(f'{fit.name} is one model, and has no members. Fit the model "ensemble".')
    return with_blanks(fit.summary())


@worksheet_function(
    "fits", say("One parameter of a fit, by age, year or cohort."), example={"fit": US_FIT, "parameter": "kappa"}
)
def xm_fit_parameter(
    fit: Annotated[FittedModel, FIT],
    parameter: Annotated[str, TEXT("alpha, beta, kappa or gamma; kappa2 for a second one.")],
) -> pd.Series:
    terms = fit.terms()
    if (name := {each.casefold(): each for each in terms}.get(parameter.casefold())) is None:
        raise NotAvailable(f"{fit.name} has no parameter {parameter!r}. It has {', '.join(terms) or 'none'}.")
    return terms[name]


@worksheet_function(
    "fits", say("The fitted rates, with ages down and years across."), example={"fit": ResultOf("XM_FIT_RELATIVE")}
)
def xm_fit_rates(fit: Annotated[FittedModel, FIT], quantity: Annotated[str, QUANTITY] = "m") -> pd.DataFrame:
    return by_age(fit.rates if quantity == "m" else fit.q, fit.data)


@worksheet_function(
    "fits",
    say("A fit's scaled residuals by age and year, or summed up one way."),
    example={"fit": US_FIT, "data": "soa:1501", "grouping": "year"},
)
def xm_fit_residuals(
    fit: Annotated[FittedModel, FIT],
    data: Annotated[Any, FITTED_DATA],
    grouping: Annotated[ResidualAxis | None, choice(*RESIDUAL_AXES)("Their count, mean and sd by this.")] = None,
) -> pd.DataFrame:
    """Cells that were left out of the fit are empty."""
    whole = rejoined(fit, data)
    if grouping is not None:
        return whole.residuals_by(grouping)
    return by_age(with_blanks(whole.residual_map), fit.data)


@worksheet_function(
    "fits",
    say("Lee-Carter's singular values, with their shares of the sum and of the variance."),
    example={**US_MALES, "first_year": 1998},
)
def xm_fit_shares(
    data: Annotated[Any, DATA],
    first_age: Annotated[int | None, FIRST_AGE] = None,
    last_age: Annotated[int | None, LAST_AGE] = None,
    first_year: Annotated[int | None, FIRST_YEAR] = None,
    last_year: Annotated[int | None, LAST_YEAR] = None,
    link: Annotated[Link, LINK] = "log",
) -> pd.DataFrame:
    return models.decompose(selected(data, first_age, last_age, first_year, last_year), link=link).shares


@worksheet_function(
    "fits",
    say("Each parameter's standard error and interval, from bootstrap refits."),
    example={"fit": US_FIT, "data": "soa:1501", "refits": 50},
)
def xm_fit_bootstrap(
    fit: Annotated[FittedModel, FIT],
    data: Annotated[Any, FITTED_DATA],
    refits: Annotated[int, REFITS] = 1000,
    method: Annotated[ResamplingMethod | None, choice(*BOOTSTRAP_METHODS)("How to resample.")] = None,
    level: Annotated[float, LEVEL] = 0.95,
    reference_data: Annotated[Any, REFERENCE_DATA] = None,
    seed: Annotated[int, SEED] = 1,
) -> pd.DataFrame:
    """Refits that fail are counted in a warning under the table."""
    return bootstrapped(fit, data, reference_data, refits, seed, method).summary(level)


@worksheet_function(
    "fits",
    say("The Bayesian Lee-Carter posterior: each parameter's mean, sd, HPD interval and convergence diagnostics."),
    example={**US_MALES, "first_age": 65, "last_age": 74, "first_year": 1988, "draws": 2000, "burn_in": 500},
)
def xm_posterior(
    data: Annotated[Any, DATA],
    first_age: Annotated[int | None, FIRST_AGE] = None,
    last_age: Annotated[int | None, LAST_AGE] = None,
    first_year: Annotated[int | None, FIRST_YEAR] = None,
    last_year: Annotated[int | None, LAST_YEAR] = None,
    draws: Annotated[int, DRAWS] = 20_000,
    burn_in: Annotated[int, BURN_IN] = 5_000,
    chains: Annotated[int, INTEGER("The number of chains.")] = 1,
    level: Annotated[float, LEVEL] = 0.95,
    seed: Annotated[int, SEED] = 1,
    show: Annotated[str, choice("summary", "trace", "autocorrelations")("Which table to spill.")] = "summary",
    parameters: Annotated[list[str] | None, TEXTS('The parameters to show, such as "kappa[2007]".')] = None,
    length: Annotated[int | None, INTEGER("The most draws of each chain to show (500), or the last lag (50).")] = None,
) -> pd.DataFrame:
    """The trace and the autocorrelations are by default those of alpha and beta at the first age, the first and the
    last kappa, the drift and the two sds. The trace is thinned evenly.
    """
    chosen = selected(data, first_age, last_age, first_year, last_year)
    posterior = projection.fit_bayesian(chosen, draws, burn_in, seed, chains=chains)
    if show == "summary":
        if length is not None:
            warn("length does not apply to the summary, and was not used.", UnusedInputWarning)
        summary = posterior.summary(level)
        return (
            summary if parameters is None else summary.loc[posterior.trace(parameters, 1).columns.rename("parameter")]
        )
    if level != 0.95:
        warn(f"level does not apply to the {show}, and was not used.", UnusedInputWarning)
    if show == "trace":
        return posterior.trace(parameters, TRACE_POINTS if length is None else length).reset_index()
    return posterior.autocorrelations(parameters, **filled({"lags": length}))
