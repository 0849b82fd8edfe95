"""Every VaR, shortfall and range says what it covers and what it leaves out."""

import json
import re

import openpyxl
import pytest

from xlmort import cli, valuations
from xlmort.core.errors import collect_warnings
from xlmort.data.readers.fields import Records
from xlmort.valuations.samples import simulated_counts
from xlmort.valuations.spec import Inputs

DATA = simulated_counts(ages=(64, 81), years=(1992, 2007))
POINTS = Records([{"kind": "annuity", "age": 65, "term": 5, "amount": 10, "lives": 100}])
FLU = Records([{"name": "flu", "kind": "jump", "probability": 0.1, "size": 0.02}])
PRICED = {"model": "M1", "term": 5, "paths": 300, "measure": "real_world"}
PROJECTED = {"horizon": 3, "paths": 200, "compare": None, "bootstrap": 0}
CASES = {
    "bond": (PRICED | {"refits": 8, "sample_lives": True}, {"model_points": POINTS, "factors": FLU}),
    "swap": (PRICED, {}),
    "projection": (PROJECTED, {}),
    "portfolio": (PROJECTED, {"portfolio": DATA}),
    "alm": (
        {"paths": 2000},
        {"policies": Records([{"id": "a", "kind": "annuity", "age": 65, "benefit": 1, "term": 5}])},
    ),
}


def report(name, **more):
    template, (settings, sheets) = valuations.load(name), CASES[name]
    with collect_warnings():
        return template.report(template.prepare(Inputs(settings | more, {"mortality": DATA, **sheets})))


@pytest.mark.parametrize("name", CASES)
def test_none_goes_without(name):
    found, at_risk = report(name), re.compile(r"VaR|shortfall|\d%,? (range|point)|'\d+(\.5)?%'")
    shown = [(each, f"{each.label} {each.note}") for each in found.figures]
    for table in (table for page in found.pages for table in page.tables):
        shown.append((table, f"{list(table.frame)} {list(table.labels.values())} {table.frame.iloc[:, 0].tolist()}"))
    risky = [part for part, words in shown if at_risk.search(words)]
    assert len(risky) >= 4 and [part.key for part in risky if not part.risks] == []
    assert all("leave out" in part.risks.en and "含みません" in part.risks.ja for part in risky)


def test_each_figure_tells_its_own_risks():
    def split(found):
        return {each.key: each.risks.en.split("They leave out") for each in found.figures if each.risks}

    covered, left_out = 0, 1
    risks = split(report("bond"))
    assert "flu" in risks["real_world_var"][covered] and "individual lives" in risks["real_world_var"][left_out]
    assert "individual lives" in risks["hedge_hedged_sd"][covered]
    assert "error in the trend" in risks["real_world_es"][covered]
    assert "interest rates" in risks["one_year_var"][left_out] and "stress_loss" not in risks
    assert "error in the trend" in split(report("swap", drift_uncertainty=False))["real_world_var"][left_out]


def test_the_words_reach_the_sheet_the_console_and_json(tmp_path, capsys):
    book = str(tmp_path / "a.xlsx")
    cli.main(["new", "swap", book, "--set", "paths=300", "--set", "model=M1"])
    capsys.readouterr()
    cli.main(["run", book])
    assert re.search(r"VaR .*\[1\]\n.*\n\[1\] VaR, shortfall and ranges cover", capsys.readouterr().out, re.DOTALL)
    cli.main(["run", book, "--json", "--language", "ja"])
    found = json.loads(capsys.readouterr().out)
    assert "pandemic" in found["risks"]["real_world_var"] and "leave out" in found["table_risks"]["survival_fan"]
    summary = openpyxl.load_workbook(tmp_path / "a-results.xlsx").worksheets[0]
    beside = [row[4] for row in summary.values if row[2] == pytest.approx(found["figures"]["real_world_var"])]
    assert "含みません" in beside[0]
