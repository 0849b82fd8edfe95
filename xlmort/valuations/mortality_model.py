"""The mortality settings of every template and pricing formula, and the one way from them to a fit and its future.

A setting whose key is an option of `fit` or of `forecast` is passed on by that name, to the models that take it.
"""

import datetime
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xlmort import projection
from xlmort.core import checks
from xlmort.core.errors import InputError, MethodWarning, UnusedInputWarning, warn
from xlmort.core.glossary import say
from xlmort.core.keywords import given
from xlmort.data import MortalityData
from xlmort.data.readers.fields import Field
from xlmort.models import SPREAD_MODELS
from xlmort.models.definitions import LINKS
from xlmort.models.options import METHODS, year_list
from xlmort.projection import Bootstrap, Family, Fit, FittedModel, Forecast, Scenarios, family_of
from xlmort.projection.assumptions import ASSUMPTIONS, JUMP_OFFS, YOUNG_COHORTS
from xlmort.projection.diagonal import checked_date, years_to
from xlmort.projection.fits import ALL_OPTIONS, MODEL_NAMES
from xlmort.projection.judged import Judged
from xlmort.projection.plausibility import END_OF_LIFE, LIFETIME, Verdict, unreported
from xlmort.projection.selection.backtests import within_reference
from xlmort.projection.trends import TRENDS
from xlmort.valuations import oikawa_fields
from xlmort.valuations.assumption_cells import checked_assumptions
from xlmort.valuations.spec import Group, Inputs, Sheet, blaming, report_unused, with_defaults

# An age at the valuation date, and the years for which it is followed. None is for life.
Life = tuple[float, int | None]

CLOSURE = Field(
    "closure",
    say("Law for old ages"),
    "choice",
    "kannisto",
    say("Continues life tables and paths past the last age fitted. With cut, all die in the year after it."),
    ("kannisto", "gompertz", "makeham", "cut"),
)
_ASKS_FOR_MORE = re.compile(r"(Select|Fit) (more (ages|years)|a wider range)")
_ALL = say("Blank: as far as the data go.")
# A default is what the setting was before workbooks had it.
_FIELDS = (
    Field(
        "valuation_date",
        say("Valuation date"),
        "date",
        None,
        say("Such as 2026-03-31. Ages are those on this day. Blank: 1 January after the last year fitted."),
        optional=True,
    ),
    Field(
        "model",
        say("Model"),
        "choice",
        "M1",
        say("The ensemble mixes several models. M1 is Lee-Carter, M2 Renshaw-Haberman, M5 CBD."),
        MODEL_NAMES,
    ),
    Field(
        "portfolio_model",
        say("Portfolio's spread model"),
        "choice",
        "M1-CAE",
        say("For the Portfolio sheet. M0: a fixed ratio by age. M1-CAE: a ratio that also moves by year."),
        tuple(SPREAD_MODELS),
    ),
    Field(
        "portfolio_last_age",
        say("Portfolio's last age fitted"),
        "integer",
        None,
        say("Where its deaths thin out. Older ages follow the reference. Blank: as far as its data go."),
        minimum=0,
        optional=True,
    ),
    Field(
        "members",
        say("Members of the ensemble"),
        "text",
        None,
        say("Such as M1, M3, or with weights M1: 2, M3: 1. Blank: the plausible ones of M2, M3, M5* and APCI."),
        optional=True,
    ),
    Field("first_age", say("First age fitted"), "integer", None, _ALL, minimum=0, optional=True),
    Field("last_age", say("Last age fitted"), "integer", None, _ALL, minimum=0, optional=True),
    Field("first_year", say("First year fitted"), "integer", None, _ALL, optional=True),
    Field(
        "last_year",
        say("Last year fitted"),
        "integer",
        None,
        say("The projection starts at the end of this year. Blank: the data's last."),
        optional=True,
    ),
    Field(
        "exclude_years", say("Years left out"), "text", None, say("Such as 2020-2022, or 1995, 2011."), optional=True
    ),
    Field(
        "excess_half_life",
        say("Half-life of the excess"),
        "number",
        None,
        say("In years, where the last years are left out. Their excess then fades. Blank: it ends at once."),
        minimum=0,
        optional=True,
    ),
    Field(
        "clip",
        say("Cohorts clipped"),
        "integer",
        0,
        say("The oldest and youngest, seen too seldom to fit. Use 3 with a cohort effect. Blank: 0; ensemble, 3."),
        minimum=0,
        optional=True,
    ),
    Field(
        "method",
        say("Method of fitting"),
        "choice",
        None,
        say("Blank: maximum likelihood (mle), or least squares for rates alone."),
        METHODS,
        optional=True,
    ),
    Field(
        "link", say("Link"), "choice", None, say("ln m, logit q or ln q. Blank: the model's own."), LINKS, optional=True
    ),
    Field(
        "draws",
        say("Draws kept"),
        "integer",
        20_000,
        say("Bayesian model: Gibbs sweeps kept."),
        (),
        100,
        checks.MAX_DRAWS,
    ),
    Field(
        "burn_in",
        say("Burn-in"),
        "integer",
        5_000,
        say("Bayesian model: sweeps dropped at the start."),
        (),
        0,
        checks.MAX_DRAWS,
    ),
    Field(
        "jump_off",
        say("Jump-off rates"),
        "choice",
        JUMP_OFFS[0],
        say("Start from the fitted or the observed last year."),
        JUMP_OFFS,
    ),
    Field(
        "jump_off_years",
        say("Years in the jump-off"),
        "integer",
        1,
        say("How many last observed years are averaged."),
        minimum=1,
    ),
    Field(
        "trend",
        say("Trend of kappa"),
        "choice",
        TRENDS[0],
        say("regression: the slope of a line. exp-log: improvement that slows."),
        TRENDS,
    ),
    Field(
        "lookback",
        say("Look-back years"),
        "integer",
        None,
        say("The last years that set kappa's trend. Blank: all the years fitted."),
        minimum=3,
        optional=True,
    ),
    Field(
        "period_order",
        say("ARIMA for kappa"),
        "text",
        None,
        say("Such as 1,1,0, or auto. Blank: a random walk."),
        optional=True,
    ),
    Field(
        "young_cohorts",
        say("Young cohorts' effect"),
        "choice",
        YOUNG_COHORTS[0],
        say("With zero, none for those under 65 in the last year fitted, as in Nishio."),
        YOUNG_COHORTS,
    ),
    Field(
        "long_term_rate",
        say("Long-term rate"),
        "text",
        None,
        say(
            "The yearly fall in q to converge to: 1.5%, or by age, as 62: 1.35%, 115: 0. Blank: the model's own trend."
        ),
        optional=True,
    ),
    Field(
        "convergence",
        say("Years to converge"),
        "text",
        None,
        say("To the long-term rate, by age and by cohort. Blank: 10, 20."),
        optional=True,
    ),
    Field(
        "noise",
        say("Include yearly noise"),
        "flag",
        None,
        say("The scatter of observed rates about the model's. Blank: only in the Bayesian model."),
        optional=True,
    ),
    Field(
        "drift_uncertainty",
        say("Include trend risk"),
        "flag",
        False,
        say("Widens the ranges for the error in the estimated trend. The Bayesian model always includes it."),
    ),
    Field(
        "bootstrap",
        say("Bootstrap refits"),
        "integer",
        0,
        say("Adds parameter risk to the ranges. 0 for none. Blank: 120 in the ensemble, or else none."),
        (),
        0,
        100_000,
        optional=True,
    ),
    CLOSURE,
)
_FIT_KEYS = tuple(each.key for each in _FIELDS if each.key in ALL_OPTIONS)
PROJECTION_KEYS = tuple(each.key for each in _FIELDS if each.key in ASSUMPTIONS)
_WIDENING = {"bootstrap", "drift_uncertainty", "noise"}

MORTALITY = Sheet(
    "mortality", say("Mortality"), "mortality", say("Deaths and exposures, or death rates, by age and year.")
)
PORTFOLIO = Sheet(
    "portfolio",
    say("Portfolio"),
    "mortality",
    say("Optional. Your own lives' deaths and exposures, which are fitted as a spread over the population's."),
    optional=True,
)


def settings_group(offered: Callable[[Family], bool] = bool, *, portfolio: bool = False, **defaults: Any) -> Group:
    """The settings, with the models that a template can use. Only one with a `portfolio` sheet has a spread model."""
    date, model, spread, spread_end, *others = _FIELDS
    model = replace(model, choices=tuple(name for name in MODEL_NAMES if offered(family_of(name))))
    others += oikawa_fields.FIELDS * (oikawa_fields.MODEL in model.choices)
    return with_defaults(
        Group(say("Mortality model"), (date, model, *[spread, spread_end] * portfolio, *others)), **defaults
    )


def years_lived(lives: Iterable[Life], elapsed: float = 0.0) -> int:
    """The years after the data that these lives pass through, from a date `elapsed` years after them."""
    terms = (math.ceil(elapsed) + (term or END_OF_LIFE - int(age)) for age, term in lives)
    return min(max([1, *terms]), checks.MAX_HORIZON)


def verdict_of(fitted: FittedModel, years: int = LIFETIME, **assumptions: Any) -> Verdict:
    """A kind of model that gives no verdict of its own has its forecast's."""
    if isinstance(fitted, Judged):
        return fitted.verdict(years, **assumptions)
    with unreported():
        return fitted.forecast(years, **assumptions).verdict


@dataclass(frozen=True, eq=False)
class MortalityModel:
    """Select, fit, project. Each step is taken when it is first asked for, and its errors name the cells behind it.

    With `single_ages`, as contracts need, an open last age group is left out. `stand_in` names a model to fit in
    place of the one set. A formula may bring a fit that is already made, as the sheet "fit". A valuation that takes
    only the `central` projection reads no setting that merely widens its ranges.
    """

    inputs: Inputs
    single_ages: bool = False
    stand_in: str | None = None
    central: bool = False

    @cached_property
    def family(self) -> Family:
        made = self.inputs.sheets.get("fit")
        return family_of(self.stand_in or self.inputs.settings["model"]) if made is None else made.family

    @cached_property
    def data(self) -> MortalityData:
        inputs, settings = self.inputs, self.inputs.settings
        data, last_age = inputs.sheets["mortality"], settings["last_age"]
        if self.single_ages:
            if last_age is None and data.open_age is not None and len(data.ages) > 1:
                last_age = data.open_age - 1
            with blaming(inputs, "mortality"):
                data.require_single_ages("pricing", up_to=last_age)
        with blaming(inputs, "first_age", "last_age"):
            data = data.select(ages=(settings["first_age"], last_age))
        with blaming(inputs, "first_year", "last_year"):
            return data.select(years=(settings["first_year"], settings["last_year"]))

    def options_for(self, *families: Family) -> dict[str, Any]:
        """The settings that any of these models takes as options of `fit`."""
        keys = [key for key in (*_FIT_KEYS, "seed") if any(key in family.options for family in families)]
        options = {key: self.inputs.settings[key] for key in keys if not (self.central and key in _WIDENING)}
        options |= oikawa_fields.options_for(self.inputs, families)
        with blaming(self.inputs, "exclude_years"):
            options["exclude_years"] = year_list(options.get("exclude_years"))
        return {key: value for key, value in options.items() if value is not None}

    def assumptions_for(self, *families: Family) -> dict[str, Any]:
        """The settings that any of these models takes as options of `forecast`."""
        keys = [key for key in PROJECTION_KEYS if any(key in family.assumptions for family in families)]
        if (
            "jump_off" in keys
            and self.inputs.settings["jump_off"] == "fitted"
            and not self.family.fixed.get("jump_off")
        ):
            keys = [key for key in keys if key != "jump_off_years"]
        asked = {key: value for key in keys if (value := self.inputs.settings[key]) is not None}
        return checked_assumptions(self.inputs, asked)

    @cached_property
    def fitted(self) -> FittedModel:
        """The population's fit or, where there is a portfolio, its spread. One that did not converge is refused."""
        inputs, family = self.inputs, self.family
        taken = {*family.options, *family.assumptions, *["bootstrap"] * family.has_bootstrap}
        others = {*_FIT_KEYS, *PROJECTION_KEYS} - taken
        # To ask for what a model always does is no idle input.
        others -= {key for key, value in family.fixed.items() if key in others and inputs.settings[key] == value}
        if self.stand_in is None:
            report_unused(inputs, [each for each in _FIELDS if each.key in others], f"the model {family.name}")
        if "fit" in inputs.sheets:
            return inputs.sheets["fit"]
        portfolio, options = inputs.sheets.get("portfolio"), self.options_for(family)
        if portfolio is not None and not family.takes_spread:
            with blaming(inputs, "model"):
                raise InputError(
                    f"The {family.name} model has one population. Choose M1 for a portfolio, or clear its sheet."
                )
        if options["exclude_years"] and not np.isin(self.data.years, options["exclude_years"]).any():
            report_unused(inputs, [each for each in _FIELDS if each.key == "exclude_years"], "the years fitted")
            options["exclude_years"] = []
        if "method" in family.options and self.data.death_values is None:
            options.setdefault("method", "least-squares")
        data = self.data
        try:
            fitted = projection.fit(data, self.stand_in or inputs.settings["model"], **options)
        except InputError as error:
            with blaming(inputs, *self._cells_behind(str(error), options)):
                raise
        with blaming(inputs, "model"):
            fitted.require_converged()
        return fitted if portfolio is None else self._spread(fitted, portfolio)

    def _cells_behind(self, message: str, options: dict[str, Any]) -> list[str]:
        """A fit that asks for more ages or years points first to the cells of whichever it has fewer of."""
        changed = [key for key in options if key in self.inputs.changed]
        if not _ASKS_FOR_MORE.search(message):
            return ["mortality", "model", *changed]
        years = np.setdiff1d(self.data.years, options["exclude_years"])
        unit = "age" if len(self.data.ages) < len(years) and "ages" in message else "year"
        narrowing = [key for key in changed if key in ("exclude_years", "clip")]
        return [f"first_{unit}", f"last_{unit}", *narrowing, "mortality"]

    @property
    def population(self) -> FittedModel:
        """The fit to the mortality data, without a portfolio's spread."""
        return self.fitted.reference or self.fitted

    def _spread(self, reference: FittedModel, whole: MortalityData) -> FittedModel:
        inputs, options = self.inputs, self.options_for(self.family)
        with blaming(inputs, "portfolio"):
            data = within_reference(whole, reference.data)
        with blaming(inputs, "portfolio_last_age"):
            data = data.select(ages=(None, inputs.settings["portfolio_last_age"]))
        if data.years[-1] < whole.years[-1]:
            warn(
                f"The portfolio's years after {data.years[-1]} are not used, since the reference is not "
                "fitted to them.",
                UnusedInputWarning,
            )
        left_out = [year for year in options["exclude_years"] if year in data.years]
        shared: dict[str, Any] = given(options, ["clip"]) | {"exclude_years": left_out}
        with blaming(inputs, "portfolio", "portfolio_model"):
            spread = projection.fit_relative(reference, data, inputs.settings["portfolio_model"], **shared)
        with blaming(inputs, "portfolio_model"):
            spread.require_converged()
        return spread

    @cached_property
    def bootstrap(self) -> Bootstrap | None:
        fitted, settings = self.fitted, self.inputs.settings
        if not (self.family.has_bootstrap and settings["bootstrap"]):
            return None
        assert isinstance(fitted, Fit)
        with blaming(self.inputs, "bootstrap"):
            return fitted.bootstrap(settings["bootstrap"], settings["seed"])

    @cached_property
    def date(self) -> datetime.date:
        first_year = int(self.population.data.years[-1]) + 1
        with blaming(self.inputs, "valuation_date"):
            return checked_date(self.inputs.settings["valuation_date"] or f"{first_year}-01-01", first_year)

    @cached_property
    def path_closure(self) -> str:
        """The setting `closure`, as far as paths can follow it."""
        if (law := self.inputs.settings["closure"]) != "makeham":
            return str(law)
        warn(
            f"{self.inputs.named(CLOSURE.key, CLOSURE.label)} is makeham, which cannot be fitted to each simulated "
            "path. Past the fitted ages, paths follow gompertz, the same law without its constant, and only life "
            "tables follow makeham. Choose gompertz or kannisto to close both alike.",
            MethodWarning,
        )
        return "gompertz"

    def verdict(self, lives: Iterable[Life], horizon: int = 1) -> Verdict:
        """On the years that these lives pass through from the valuation date, and at least `horizon` after the data."""
        elapsed = years_to(self.date, int(self.population.data.years[-1]) + 1)
        fitted, years = self.fitted, max(horizon, years_lived(lives, elapsed))
        with blaming(self.inputs, "first_year", "last_year"):
            return verdict_of(fitted, min(years, checks.MAX_HORIZON), **self.central_assumptions())

    def central_assumptions(self) -> dict[str, Any]:
        central = replace(self.family, assumptions=tuple(set(self.family.assumptions) - _WIDENING))
        return self.assumptions_for(central)

    def forecast(self, horizon: int, *, of_reference: bool = False) -> Forecast:
        fitted = self.population if of_reference else self.fitted
        with blaming(self.inputs, "first_year", "last_year"):
            return fitted.forecast(horizon, **self.assumptions_for(self.family))

    def central_forecast(self, horizon: int) -> Forecast:
        """For a valuation that takes no range from the model, and so no setting that only widens one."""
        fitted = self.fitted
        with blaming(self.inputs, "first_year", "last_year"):
            return fitted.forecast(horizon, **self.central_assumptions())

    def simulate(self, horizon: int) -> Scenarios:
        source, settings = self.bootstrap or self.fitted, self.inputs.settings
        options: dict[str, Any] = self.assumptions_for(self.family) | {"date": self.date, "closure": self.path_closure}
        paths, seed = settings["paths"], settings["seed"]
        try:
            return source.simulate(horizon, paths, seed, **options)
        except InputError as error:
            with blaming(self.inputs, *("first_year", "last_year") * bool(_ASKS_FOR_MORE.search(str(error)))):
                raise
