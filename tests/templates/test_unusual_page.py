"""Unusual last years and a long-term rate, as the templates and backtests show them."""

import pytest

import xlmort as xm
from tests.projection.simulated import counts
from tests.projection.test_unusual_years import EXCESS, STRUCK, TREND, told
from tests.templates.test_settings_act import BASES
from xlmort import valuations
from xlmort.core.errors import collect_warnings
from xlmort.valuations.spec import Inputs

DATA = counts(STRUCK, 2e6)


def reported(name, data=DATA, **settings):
    template, (base, sheets) = valuations.load(name), BASES[name]
    sheets = sheets | {"mortality": data} | ({"portfolio": counts(0.8 * STRUCK, 5000)} if name == "portfolio" else {})
    ages = {"first_age": 65, "last_age": 95, "first_year": 2005, "last_year": 2023, "valuation_date": "2024-01-01"}
    ages |= {"base_year": 2010} if "base_year" in base else {}
    with collect_warnings():
        report = template.report(template.prepare(Inputs(base | ages | {"model": "M1"} | settings, sheets)))
    return report, {table.key: table.frame for page in report.pages for table in page.tables}


@pytest.mark.parametrize("name", BASES)
def test_every_template_gives_notice_in_both_languages(name):
    report, tables = reported(name)
    (notice,) = [each for each in report.notices if "unusual years 2020-2023" in each.en]
    assert "異常な年（2020-2023年）" in notice.ja
    assert ("excess_choices" in tables) == (name in ("projection", "portfolio"))


def test_the_page_has_the_choice_that_the_other_sheets_follow():
    options = {"exclude_years": "2020-2023", "excess_half_life": 2, "long_term_rate": "65: 1.5%, 95: 0.5%"}
    report, tables = reported("projection", **options)
    figures, choices = {each.key: each.value for each in report.figures}, tables["excess_choices"]
    assert choices["half_life"].tolist() == [None, None, 1, 2, 3, 10]
    assert choices["life_expectancy"][3] == pytest.approx(figures["cohort_expectancy"])
    assert tables["excess_by_age"]["fitted"].tolist() == pytest.approx(2.71828**EXCESS - 1, abs=0.015)
    method = " ".join(each.en for each in report.method)
    assert "(1.5% at age 65; 0.5% at age 95)" in method and "halves every 2 years" in method
    assert not [each for each in report.notices if "nusual" in each.en]


def test_ordinary_years_have_no_page():
    assert "excess_choices" not in reported("projection", counts(TREND))[1]


def test_a_backtest_is_quiet():
    assert not told(xm.backtest, DATA, "M1", windows=2)
