"""A file as an administrator exports it means the same to `read_members` and to `read_experience`."""

import pandas as pd
import pytest

import xlmort as xm
from xlmort.core.errors import collect_warnings
from xlmort.data.readers.grid import Grid

HEADER = "ID,Sex,DOB,Entry date,Exit date,Status"
ALIVE, DEAD = "001,M,1950-04-01,2015-01-01,,Pensioner", "01,F,1948-05-20,2015-01-01,2021-12-31,Died"


def grid(*lines):
    return Grid([[cell or None for cell in line.split(",")] for line in lines], "a.csv", delimiter=",")


def both(*lines, **options):
    """The members, the study of 2020 to 2024, and the warnings of each."""
    with collect_warnings() as first:
        members = xm.read_members(grid(*lines), **options)
    with collect_warnings() as second:
        study = xm.read_experience(grid(*lines), start=2020, end=2024, **options)
    return members, study, (" ".join(first), " ".join(second))


def totals(study, weight="lives"):
    return study.summary(weight=weight)[["actual", "exposure"]].iloc[0].tolist()


def refusals(*lines):
    for reader, options in ((xm.read_members, {}), (xm.read_experience, {"end": 2024})):
        with pytest.raises(xm.InputError) as caught:
            reader(grid(*lines), **options)
        yield caught.value


@pytest.mark.parametrize(
    ("above", "header", "cell", "options", "yearly"),
    [
        ([], "Pension", "£12", {}, 12),
        ([], "年金額", "12円", {}, 12),
        ([], "年金額(千円)", "12万円", {}, 120_000),
        (["受給者一覧", "（単位：千円）"], "年金月額", "12", {}, 144_000),
        (["Amounts in £000"], "Pension", "12", {}, 12_000),
        (["Pensions over £1000", "100万円以上"], "Pension", "12", {}, 12),
        (["単位:万円"], "年金額", "12", {"unit": "thousands"}, 12_000),
        ([], "給付(千円)", "12", {"columns": {"pension": "G"}}, 12_000),
        ([], "当月末残", "12", {"columns": {"pension": "G"}}, 12),
        ([], "Annual pension (paid monthly)", "12", {"unit": "ones"}, 12),
        ([], "Monthly pension (current)", "12", {"unit": "ones"}, 144),
    ],
)
def test_amounts(above, header, cell, options, yearly):
    members, study, said = both(*above, f"{HEADER},{header}", f"{ALIVE},{cell}", f"{DEAD},{cell}", **options)
    assert members.table["pension"].tolist() == pytest.approx([yearly] * 2)
    assert totals(study, "amounts") == pytest.approx([yearly, 7 * yearly])
    assert not said[1]


def test_a_unit_in_brackets_under_the_header_belongs_to_it():
    members, study, _ = both(f"{HEADER},年金額", ",,,,,,(万円)", f"{ALIVE},12", f"{DEAD},12")
    assert members.table["pension"].iloc[0] == totals(study, "amounts")[0] == pytest.approx(120_000)


@pytest.mark.parametrize(
    ("above", "below", "words"),
    [
        ([], ["※ 単位:千円"], "read in ones a year, though the file says"),
        (["Monthly pensions in payment"], [], "If they are a month's"),
        ([], ["Total,2,,,,,25"], "25 in all, but the rows add up to 24"),
        ([], [",,,,,,25"], "25 in all, but the rows add up to 24"),
    ],
)
def test_both_report_what_the_rest_of_the_file_contradicts(above, below, words):
    *_, said = both(*above, f"{HEADER},Pension", f"{ALIVE},12", f"{DEAD},12", *below, "以上")
    assert [words in each for each in said] == [True, True]


@pytest.mark.parametrize(
    "row",
    [
        "004,,,,,,12",
        "004,M,1950,2015-01-01,,Pensioner,12",
        "004,M,1950-04-01,2015-01-01,,Pensioner,$12",
        "004,M,1950-04-01,2015-01-01,,Pensioner,12%",
        "００１ ,M,1950-04-01,2015-01-01,,Pensioner,12",
    ],
)
def test_both_refuse_a_row(row):
    for error in refusals(f"{HEADER},Pension", f"{ALIVE},£12", f"{DEAD},£12", row):
        assert error.faults["row"].max() == 4 and 3 not in error.faults["row"].tolist()


@pytest.mark.parametrize("header", ["Weekly pension", "Annual pension (monthly)"])
def test_another_period_is_refused_also_in_a_named_column(header):
    for reader in (xm.read_members, xm.read_experience):
        with pytest.raises(xm.InputError, match="a unit or a period"):
            reader(grid(f"{HEADER},{header}", f"{DEAD},12"), columns={"pension": "G"})


@pytest.mark.parametrize(
    ("header", "rows", "statuses", "exits", "found"),
    [
        (  # The exit is from the employer, and the death comes later.
            "Exit date,Status,Date of death",
            ["2016-03-31,Pensioner,", "2016-03-31,Died,2021-12-31"],
            ["pensioner", "died"],
            ["2016-03-31", "2021-12-31"],
            [1, 7],
        ),
        ("Exit date,Exit reason", [",", "2021-12-31,Death"], ["member", "died"], ["", "2021-12-31"], [1, 7]),
        ("Exit date,Died,DOD", [",0,", "2016-03-31,1,2021-12-31"], ["member", "died"], ["", "2021-12-31"], [1, 7]),
        ("Exit date,Died", ["00000000,0", "20211231,1"], ["member", "died"], ["", "2021-12-31"], [1, 7]),
        (
            "失権日,死亡日",
            ["R4.1.1,99999999", "R4.2.1,R3.12.31"],
            ["left", "died"],
            ["2022-01-01", "2021-12-31"],
            [1, 4],
        ),
        (
            "受給区分,失権日,失権事由",
            ["受給者,R4.1.1,移換", "受給者,R3.12.31,死亡"],
            ["left", "died"],
            ["2022-01-01", "2021-12-31"],
            [1, 4],
        ),
        (  # The death came after the transfer.
            "Exit date,Status,Date of death",
            [",Pensioner,", "2022-01-01,Transferred,2023-05-05"],
            ["pensioner", "left"],
            ["", "2022-01-01"],
            [0, 7],
        ),
    ],
)
def test_who_has_gone_and_when(header, rows, statuses, exits, found):
    lines = [f"M,1950-04-01,2015-01-01,12,{row}" for row in rows]
    members, study, _ = both(f"Sex,DOB,Entry date,Pension,{header}", *lines)
    assert members.table["status"].tolist() == statuses
    assert members.to_frame()["exit_date"].fillna("").tolist() == exits
    assert totals(study) == pytest.approx(found)
    with collect_warnings():
        records = xm.read_records(grid(f"Sex,DOB,Entry date,Pension,{header}", *lines), start=2020, end=2024)
    assert [records.deaths.sum().sum(), records.exposures.sum().sum()] == pytest.approx(found)


def test_one_who_died_after_the_date_is_valued_whichever_column_dates_it():
    basis = xm.MortalityBasis(xm.LifeTable(dict.fromkeys(range(60, 100), 0.1) | {100: 1.0}))
    with collect_warnings():
        dead, alive = (
            xm.value_pensions(xm.read_members(grid(f"{HEADER},Pension", f"{ALIVE},12", row)), basis, 0.0, "2021-03-31")
            for row in (f"{DEAD},12", DEAD.replace("2021-12-31,Died", ",Pensioner,12"))
        )
    assert dead.total == alive.total


def test_a_closing_date_for_all_is_no_exit_from_the_employer():
    closed = ALIVE.replace(",,", ",2025-01-01,")
    with collect_warnings() as said:
        study = xm.read_experience(grid(HEADER, closed, closed.replace("001", "2"), DEAD), start=2020)
    assert totals(study) == pytest.approx([1, 12]) and not said


def test_a_study_reports_deaths_after_the_exit_and_asks_which_entry():
    lines = ["M,1950-04-01,2015-01-01,12,2021-01-01,2022-01-01"]
    assert "1 deaths came after the exit" in both("Sex,DOB,Entry date,Pension,Exit date,DOD", *lines)[2][1]
    with pytest.raises(xm.InputError, match="several columns for entry"):
        xm.read_experience(grid("Sex,DOB,加入日,Pension,受給開始日,DOD", *lines))


def test_the_same_codes_serve_both_with_or_without_leading_zeros():
    rows = ["1,01,1950-04-01,2015-01-01,,00,12", "2,02,1948-05-20,2015-01-01,2021-12-31,09,12"]
    codes = {"male": 1, "female": 2, "pensioner": 0, "died": 9}
    members, study, _ = both(f"{HEADER},Pension", *rows, codes=codes)
    assert members.table[["sex", "status"]].to_numpy().tolist() == [["male", "pensioner"], ["female", "died"]]
    assert totals(study.select("female")) == [1, 2]
    alone = xm.read_experience(grid(f"{HEADER},Pension", *rows), start=2020, end=2024, sex="female", codes=codes)
    assert totals(alone) == [1, 2]
    coded = grid(HEADER, rows[1][:-3], rows[1][:-5].replace("2,", "3,", 1) + "10")
    assert xm.read_records(coded, sex="total", death=[9, 10]).deaths.sum().sum() == 2


def test_those_who_left_before_the_study_need_no_amount():
    study = both(f"{HEADER},Pension", f"{ALIVE},12", f"{DEAD},12", "3,M,1930-01-01,2000-01-01,2010-01-01,Died,")[1]
    assert totals(study, "amounts") == [12, 84]


def test_a_guarantee_in_months_and_a_share_that_is_too_small():
    lines = "性別,生年月日,年金額,残存保証期間(ヶ月),遺族年金割合(%),配偶者生年月日", "男,S25.4.1,12,36,0.5,S27.1.1"
    with pytest.warns(xm.DataWarning, match="1% or less") as caught:
        assert xm.read_members(grid(*lines)).table["guarantee"].item() == 3
    assert xm.read_members(grid(*lines), **caught[0].message.remedies[0].options).table["spouse_share"].item() == 0.5


def test_members_read_back_from_their_frame():
    members = both("単位:千円", f"{HEADER},年金月額", f"{ALIVE},12", f"{DEAD},12")[0]
    with collect_warnings():
        pd.testing.assert_frame_equal(xm.read_members(members.to_frame()).table, members.table)
    assert totals(xm.read_experience(members.to_frame().reset_index(), start=2020, end=2024)) == [1, 7]
