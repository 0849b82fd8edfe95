"""A member file on its way into a workbook, and out again."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import xlmort as xm
from tests.conftest import SHARED
from tests.workbook import fake_excel
from xlmort import cli
from xlmort.core.errors import collect_warnings
from xlmort.excel import macros
from xlmort.excel.workbook.book_cells import open_book
from xlmort.excel.workbook.evaluation import input_hash
from xlmort.excel.workbook.live import live_book
from xlmort.excel.workbook.reading import read_inputs
from xlmort.valuations import sample_fund
from xlmort.valuations.leftovers import review
from xlmort.valuations.pension import TEMPLATE

PRACTICE = SHARED / "reference/practice/members_simulated.csv"
DATED = ["--set", "valuation_date=2026-03-31"]
RULE = ["--set", "spouse_age_difference=3", "--set", "married=80%"]
JAPANESE = """加入者番号,性別,生年月日,年金額(千円),遺族年金割合,状態,加入日,死亡日,事業所
007,男,昭和27年6月7日,1200,50%,受給者,2001/4/1,,=1+1
008,女,S30.1.2,800,,受給者,2002/4/1,,本社
009,男,昭和15年3月3日,500,,死亡,1999/4/1,令和2年5月6日,本社
合計,,,2500,,,,,
"""


@pytest.fixture
def new(tmp_path):
    def new(*flags, name="fund.xlsx", code=0):
        assert cli.main(["new", "pension", str(tmp_path / name), *map(str, flags)]) == code
        return tmp_path / name

    return new


@pytest.fixture
def file(tmp_path):
    def file(text, name="members.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return file


def read(book):
    with collect_warnings():
        return read_inputs(open_book(book), TEMPLATE)


def edit(book, **cells):
    workbook = openpyxl.load_workbook(book)
    for address, value in cells.items():
        workbook.worksheets[1][address] = value
    workbook.save(book)


@pytest.mark.skipif(not PRACTICE.exists(), reason="needs the reference files")
def test_the_twelve_members_have_their_outside_value(new, file, capsys):
    ages, flags = np.arange(131), []
    force = 0.00022 + 2.7e-6 * 1.124**ages * 0.124 / np.log(1.124)
    for sex, multiple in (("male", 1.3), ("female", 0.8)):
        q = pd.DataFrame({"age": ages, "q": np.append(-np.expm1(-multiple * force[:-1]), 1)})
        flags += ["--fill", f"{sex}_table={file(q.to_csv(index=False), f'{sex}.csv')}"]
    book = new("--members", PRACTICE, *flags, *DATED, "--set", "improvement=0", "--set", "paths=200")
    capsys.readouterr()
    assert cli.main(["run", str(book), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["figures"]["liability"] == pytest.approx(302_682_993.43, abs=0.01)
    values = [row["liability"] for row in found["tables"]["liability_by_member"]]
    assert values == pytest.approx(pd.read_csv(PRACTICE)["value"].tolist(), abs=0.01)


def test_a_japanese_file_reads_back_alike_in_both_languages_and_its_text_stays_text(new, file):
    scale = file("age,2020,2021\n60,0.02,0.015\n61,0.01,-0.005\n", "scale.csv")
    flags = "--members", file(JAPANESE), "--empty", *DATED, *RULE, "--fill", f"male_scale={scale}"
    books = [new(*flags, "--language", each, name=f"{each}.xlsx") for each in ("en", "ja")]
    english, japanese = map(read, books)
    sheet = japanese.sheets["member_file"]
    assert sheet == english.sheets["member_file"] and input_hash(TEMPLATE, english) == input_hash(TEMPLATE, japanese)
    assert (sheet.cells["id"], sheet.groups) == (["007", "008", "009"], {"事業所": ["=1+1", "本社", "本社"]})
    assert (sheet.cells["pension"], sheet.stated_total) == ([1.2e6, 8e5, 5e5], 2.5e6)
    assert (sheet.cells["entry_date"][0], sheet.exits) == ("2001-04-01", [None, None, "2020-05-06"])
    # The rule for spouses stays a setting.
    older = sheet.members({"spouse_age_difference": -2, "married": 0.5})[0].table.iloc[0]
    assert (older["spouse_birth_date"].year, older["married"]) == (1950, 0.5)
    assert japanese.sheets["male_scale"].rates.equals(xm.read_scale(scale).rates)
    assert japanese.sources["member_file"].en == "members.csv"
    edit(books[0], P7="elsewhere")
    assert input_hash(TEMPLATE, read(books[0])) != input_hash(TEMPLATE, english)


def test_all_faults_are_refused_at_once_from_the_file_and_from_the_sheet(new, file, capsys):
    rows = "id,sex,birth_date,pension,spouse_share,entry_date\na,M,1950-02-30,1,,\na,F,1950-01-01,1,,2001-13-01\n"
    new("--members", file(rows + "c,M,1950-01-01,1,0.5,\n"), code=1)
    said = capsys.readouterr().err
    for words in (
        "row 2 (1950-02-30)",
        "rows 2 (a), 3 (a)",
        "row 4 (0.5)",
        "'2001-13-01', which is not a date",
        "settings spouse_age",
    ):
        assert words in said
    book = new("--members", file("sex,dob,pension\nM,1950-01-01,1\nF,1951-01-01,2\n"), "--empty", *DATED)
    edit(book, D6="1950-02-30", I7=0.5)
    with pytest.raises(xm.InputError, match=r"(?s)sheet Members has faults in 2 rows.*row 6 .*row 7 .*no rule"):
        read(book)


def counts(*sexes):
    rows = [
        f"{year},{age},{sex},{(age - 50) * (2 + (sex == 'male'))},9000"
        for sex in sexes
        for year in range(2015, 2021)
        for age in range(60, 70)
    ]
    return "\n".join(["year,age,sex,deaths,exposure", *rows])


def test_one_file_of_both_sexes_fills_both_sheets_and_one_of_no_sex_is_refused(new, file, capsys):
    def deaths(book):
        sheets = read(book).sheets
        return [sheets[key] and sheets[key].deaths.loc[60, 2015] for key in ("mortality", "female_mortality")]

    members = "--members", file("sex,dob,pension\nM,1950-01-01,1\n"), *DATED
    assert deaths(new(*members, "--mortality", file(counts("male", "female"), "both.csv"))) == [30, 20]
    assert deaths(new(*members, "--mortality", file(counts("female"), "one.csv"), name="one.xlsx")) == [None, 20]
    unnamed = file(counts("male").replace(",male", "").replace(",sex", ""), "counts.csv")
    new(*members, "--mortality", unnamed, name="none.xlsx", code=1)
    assert "Say which with --sex" in capsys.readouterr().err


def test_own_members_on_the_samples_mortality_and_sample_rows_among_ones_own_are_called_out(new, file):
    sample = sample_fund.simulated_history(1500).head(3)
    book = new("--members", file(sample.assign(id=["mine", *sample["id"][1:]]).to_csv(index=False)), *DATED)
    with collect_warnings() as warnings:
        notices = [each.en for each in review(TEMPLATE, read(book))]
    assert notices == warnings and notices[0].startswith("SAMPLE ROWS BESIDE YOUR OWN: 2 of the 3 rows")
    assert "SAMPLE DATA AGAINST YOUR OWN" in notices[1] and "Male mortality; Female mortality" in notices[1]


def test_import_replaces_the_members_with_their_groups_and_takes_the_sheets_sex(new, file):
    book = new("--members", file(JAPANESE), "--empty", *DATED, *RULE)
    other = file("id,sex,dob,pension,reversion\n01,1,1950-01-01,10,0.5\n", "other.csv")
    with fake_excel.running("windows") as excel:
        live = excel.open(book)
        macros.import_data([str(other)], "codes.male=1", live)
        live.sheets["Female mortality"].activate()
        macros.import_data([str(file(counts("male", "female"), "both.csv"))], "", live)
        with collect_warnings():
            sheets = read_inputs(live_book(live), TEMPLATE).sheets
    sheet = sheets["member_file"]
    assert (sheet.cells["id"], sheet.cells["sex"], sheet.groups, sheet.stated_total) == (["01"], ["male"], {}, None)
    assert sheets["female_mortality"].deaths.loc[60, 2015] == 20
