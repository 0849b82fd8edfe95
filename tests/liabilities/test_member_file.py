import datetime

import openpyxl
import pandas as pd
import pytest

from xlmort.core.errors import DataWarning, InputError, UnusedInputWarning
from xlmort.data.readers.members_reader import read_members

pytestmark = pytest.mark.filterwarnings("error::xlmort.XlmortWarning")

ENGLISH = """id,sex,birth_date,pension,retirement_age,escalation,guarantee,spouse_share,spouse_birth_date
A1,female,1952-06-07,2322000,,0.0,0,0.0,
A2,male,1979-02-26,1091000,65,0.02,10,0.5,1989-01-08
"""
JAPANESE = """受給権者台帳

加入者番号,性別,生年月日,年金額（千円）,支給開始年齢,改定率(%),残存保証期間,遺族年金割合,配偶者生年月日
A1,女,昭和27年6月7日,"2,322",,0,なし,0,
A2,男,S54.2.26,１０９１,65歳,2,10年,50%,平成元年1月8日
合計,,,"3,413",,,,,
※ 架空のデータ
"""


@pytest.fixture
def read(tmp_path):
    def from_text(text, saved_as="utf-8", **options):
        (tmp_path / "members.csv").write_bytes(text.encode(saved_as))
        return read_members(tmp_path / "members.csv", **options)

    return from_text


def one(**cells):
    return pd.DataFrame([{"sex": "M", "birth date": "1950-04-02", "pension": 100} | cells])


def test_japanese_and_english_files_and_frames_give_the_same_members(read, tmp_path):
    english = read(ENGLISH)
    frame = pd.read_csv(tmp_path / "members.csv", index_col="id", parse_dates=["birth_date", "spouse_birth_date"])
    japanese = read(JAPANESE, "cp932")
    pd.testing.assert_frame_equal(english.table, japanese.table)
    pd.testing.assert_frame_equal(english.table, read_members(frame).table)
    assert english.table.loc["A2", "spouse_birth_date"] == pd.Timestamp("1989-01-08")
    assert japanese.stated_total == 3_413_000 == japanese.reconciliation().loc["file", "pension"]
    assert (japanese.reading.cells, japanese.reading.unused_rows) == ("A4:I5", "6-7")
    assert "thousands; 2322000 … 1091000" in japanese.reading.text()
    assert "残存保証期間" in japanese.reading.text("ja")


def test_every_faulty_row_is_refused_at_once(read):
    rows = ["A2,male,1950-01-01,5,,,,,", "B,male,1951-02-30,5,,,,,", "C,male,1950-01-01,5,,,,0.5,"]
    rows += ["D,x,1950,-5,,2,,,", f"E,male,{datetime.date.today().year + 1}-01-01,,,,,,"]
    with pytest.raises(InputError, match="faults in 6 rows") as caught:
        read(ENGLISH + "\n".join(rows))
    assert caught.value.faults.groupby("row")["column"].agg(" ".join).to_dict() == {
        3: "id",
        4: "id",
        5: "birth_date",
        6: "spouse_share",
        7: "birth_date escalation pension sex",
        8: "birth_date pension",
    }
    assert "rows 3 (A2), 4 (A2), id is a duplicate" in str(caught.value)
    assert "5 (1951-02-30)" in str(caught.value)


@pytest.mark.parametrize(
    "frame",
    [
        one(spouse_share=0.5),
        one(spouse_share=0.5, married="yes"),
        one(escalation=2),
        one(sex=1),
        one(status="P"),
        one().rename(columns={"pension": "Pension (indexed)"}),
        one().rename(columns={"pension": "Benefit"}),
    ],
)
def test_the_first_remedy_mends_the_call(frame):
    with pytest.raises(InputError) as caught:
        read_members(frame)
    assert len(read_members(frame, **caught.value.remedies[0].options)) == 1


def test_the_rule_for_spouses_serves_only_those_without_a_birth_date():
    rows = [one(spouse_share=0.5), one(sex="F", spouse_share=0.5), one(spouse_share=0.5, spouse_dob="1960-01-01")]
    table = read_members(pd.concat(rows), spouse_age_difference=4, married=0.7).table
    assert table["spouse_birth_date"].astype(str).tolist() == ["1954-04-02", "1946-04-02", "1960-01-01"]
    assert table["married"].tolist() == [0.7, 0.7, 1.0]
    with pytest.raises(InputError, match=r"married=0\.8"):
        read_members(rows[0], spouse_age_difference=4)
    with pytest.warns(UnusedInputWarning, match="married was not used"):
        read_members(rows[2], married=0.7)


def test_those_who_died_or_left_are_reported_and_reconciled():
    rows = [one(status="受給者"), one(status="死亡", pension=None), one(dod="2020-01-01", pension=7)]
    rows += [one(exit_date="2020-01-01", pension=11), one(status="deferred", exit_date="2001-01-01", nra=80)]
    with pytest.warns(DataWarning, match="3 of 5 members have died or left, in rows 2, 3, 4. Their pensions of 18"):
        members = read_members(pd.concat([*rows]))
    assert members.reconciliation().to_dict("index") == {
        "pensioner": {"members": 1, "pension": 100},
        "deferred": {"members": 1, "pension": 100},
        "died": {"members": 2, "pension": 7},
        "left": {"members": 1, "pension": 11},
        "file": {"members": 5, "pension": 218},
    }
    with pytest.raises(InputError, match="the member is deferred"):
        read_members(one(status="待期者"))


@pytest.mark.parametrize(
    ("header", "yearly"),
    [
        ("年金月額", 1200),
        ("Pension (£ per month)", 1200),
        ("年金額(万円)", 1e6),
        ("Pension (£000)", 1e5),
        ("年金額(円)", 100),
    ],
)
def test_a_header_gives_the_unit_and_the_period(header, yearly):
    assert read_members(one().rename(columns={"pension": header})).table["pension"].item() == pytest.approx(yearly)


@pytest.mark.parametrize("header", ["Pension (£/m)", "Pension (6 months)", "年金額(2026年3月)", "Pension (weekly)"])
def test_a_header_that_may_give_another_period_is_refused_until_the_unit_is_named(header):
    frame = one().rename(columns={"pension": header})
    with pytest.raises(InputError, match="a unit or a period") as caught:
        read_members(frame)
    assert read_members(frame, **caught.value.remedies[0].options).table["pension"].item() == 100


def test_a_workbook_gives_its_dates_and_its_percentages_as_they_show(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Members"], [], ["ID", "Sex", "DOB", "Pension", "Escalation (%)"]):
        book.active.append(row)
    for row in ([7, "M", datetime.date(1950, 4, 2), 5, 0.02], [8, "F", 18355, 5, 2]):
        book.active.append(row)
    book.active["E4"].number_format = "0%"
    book.save(tmp_path / "fund.xlsx")
    table = read_members(tmp_path / "fund.xlsx").table
    assert table["escalation"].to_dict() == {7: 0.02, 8: 0.02}
    assert (table["birth_date"] == "1950-04-02").all()


def test_other_columns_are_kept_and_reported_unless_named():
    with pytest.warns(UnusedInputWarning, match=r"Section \(D\)"):
        assert read_members(one(Section="Works")).groups["Section"].item() == "Works"
    assert read_members(one(Section="Works"), groups="section").reading.unused_columns == ()


def test_cells_letters_and_a_unit_read_a_table_without_headers(read):
    text = "x,x,x,x\n9,M,1950-04-02,12\n9,F,1951-04-02,13\n9,F,1951-04-02,99\n"
    letters = {"sex": "B", "birth_date": "C", "pension": "D"}
    assert read(text, cells="B2:D3", columns=letters, unit="thousands").table["pension"].to_dict() == {2: 12e3, 3: 13e3}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ENGLISH + "Total,,,9999999,,,,,", "no row is missing"),
        (ENGLISH.replace("guarantee", "保証期間"), "what is left"),
        (ENGLISH.replace("0.02", "0.5"), "10% a year or more"),
    ],
)
def test_doubts_are_reported(read, text, words):
    with pytest.warns(DataWarning, match=words):
        read(text)
