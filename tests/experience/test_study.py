import calendar
import datetime
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import xlmort as xm
from tests.data.sample import save
from xlmort.data.readers.grid import Grid
from xlmort.experience import read_experience
from xlmort.projection.basis import MortalityBasis
from xlmort.valuations import sample_fund
from xlmort.valuations.sample_fund import END, START

pytestmark = pytest.mark.filterwarnings("error::xlmort.XlmortWarning")
Date = datetime.date
HEADER = ["id", "sex", "birth_date", "pension", "entry_date", "exit_date", "status"]
LIVES = [
    ["A", "male", Date(1952, 2, 29), 100.0, Date(2016, 2, 29), None, "pensioner"],
    ["B", "female", Date(1951, 10, 15), 300.0, Date(2019, 7, 1), Date(2020, 10, 15), "died"],
    ["C", "male", Date(1950, 12, 31), 700.0, Date(2019, 3, 1), Date(2021, 1, 1), "transferred"],
    ["D", "male", Date(1950, 3, 1), 50.0, Date(2019, 3, 1), Date(2021, 3, 1), "lapse"],
]
TABLE = xm.LifeTable({age: 0.001 * (age - 60) for age in range(61, 80)})


def read(rows=LIVES, header=HEADER, **options):
    return read_experience(Grid([header, *rows], "Sheet"), **{"start": 2019, "end": 2021} | options)


def days_at_risk():
    """Each life's sex, age, year, policy year and pension, with the part of a year, for every day."""
    for _, sex, birth, pension, entry, left, status in LIVES:
        day = max(entry, Date(2019, 1, 1))
        while day.year <= 2021 and (left is None or day < left or (day == left and status == "died")):
            age = day.year - birth.year - ((day.month, day.day) < (birth.month, birth.day))
            due = entry.month, min(entry.day, calendar.monthrange(day.year, entry.month)[1])
            policy_year = day.year - entry.year + ((day.month, day.day) >= due)
            yield (sex, age, day.year, policy_year), pension, 1 / (365 + calendar.isleap(day.year))
            day += datetime.timedelta(1)


@pytest.fixture(scope="module")
def fund():
    history = sample_fund.simulated_history()
    return history, read_experience(history, start=START, end=END, revalue=False)


@pytest.mark.parametrize("weight", ["lives", "amounts"])
def test_exposure_and_expected_equal_a_count_of_days(weight):
    exposures, expected = Counter(), Counter()
    for cell, pension, part in days_at_risk():
        part *= pension if weight == "amounts" else 1
        exposures[cell] += part
        q = 0.001 * (cell[1] - 60) * (0.5 if cell[0] == "female" else 1) * 0.98 ** (cell[2] - 2019)
        expected[cell] -= part * np.log1p(-q)
    long = xm.LifeTable({**TABLE.q.to_dict(), 80: 1.0})
    basis = MortalityBasis({"male": long, "female": xm.LifeTable((long.q / 2).where(long.q < 1, 1))}, 0.02, 2019)
    found = read().summary(basis, ["sex", "age", "year", "policy_year"], weight, age_band=1)
    assert found["exposure"].to_dict() == pytest.approx(dict(exposures))
    assert found["expected"].to_dict() == pytest.approx(dict(expected))
    assert found["actual"][lambda actual: actual > 0].to_dict() == {("female", 69, 2020, 2): 300 ** (weight != "lives")}


def test_the_counts_are_those_of_read_records(fund):
    history, study = fund
    ours, theirs = study.to_data("female"), xm.read_records(history, sex="female", start=START, end=END)
    pd.testing.assert_frame_equal(ours.deaths, theirs.deaths)
    pd.testing.assert_frame_equal(ours.exposures, theirs.exposures)
    assert (study.records, study.count) == (len(history), (history["status"] == "died").sum())
    assert study.summary(weight="amounts")["actual"].item() == history["pension"][history["status"] == "died"].sum()


def test_annual_exposure_runs_to_the_end_of_the_policy_year():
    study = read(LIVES[2:], decrement="lapse")
    found = study.summary(pd.Series([0.3, 0.2, 0.1], pd.Index([1, 2, 3], name="policy_year")), "policy_year", "lives")
    assert found["exposure"].tolist() == pytest.approx([2, 1 + 307 / 365, 1])
    assert found["expected"].tolist() == pytest.approx([0.6, 0.2 * (1 + 307 / 365), 0.1])
    assert found["count"].tolist() == [0, 0, 1]
    assert found["rate_upper"][1] == pytest.approx(-np.log(0.025) / 2)
    with pytest.raises(xm.InputError, match="lack the policy_year 2-3"):
        study.summary(pd.Series([0.3], pd.Index([1], name="policy_year")))


def test_a_count_has_poissons_exact_interval(fund):
    row = fund[1].summary(sample_fund.reference_tables(), weight="lives", level=0.9).iloc[0]
    ends = row[["ratio_lower", "ratio_upper"]] * row["expected"]
    assert stats.poisson.sf(row["count"] - 1, ends.iloc[0]) == pytest.approx(0.05)
    assert stats.poisson.cdf(row["count"], ends.iloc[1]) == pytest.approx(0.05)


def test_amounts_and_lives_are_said_to_disagree_only_where_size_matters(fund):
    history, study = fund
    tables = sample_fund.reference_tables()
    with pytest.warns(xm.MethodWarning, match=r"by lives but 7\d\.\d% by amounts"):
        by_size = study.summary(tables, "size")
    assert by_size["ratio"].iloc[0] > by_size["ratio_upper"].iloc[-1]
    shuffled = history.assign(pension=np.random.default_rng(1).permutation(history["pension"]))
    mixed = read_experience(shuffled, start=START, end=END, revalue=False)
    assert not mixed.compare_weights(tables).disagree
    assert read([[*life[:3], 5.0, *life[4:]] for life in LIVES]).compare_weights(0.1).p_value == 1


def test_a_japanese_file_in_thousands_of_yen(tmp_path):
    words = {
        "male": "男",
        "female": "女",
        "pensioner": "受給中",
        "died": "死亡",
        "transferred": "移換",
        "lapse": "脱退",
    }
    rows = [[words.get(cell, cell) if isinstance(cell, str) else cell and str(cell) for cell in life] for life in LIVES]
    header = ["加入者番号", "性別", "生年月日", "年金額(千円)", "加入日", "脱退日", "脱退事由"]
    file = save(tmp_path / "a.csv", [["受給者一覧"], header, *rows], encoding="cp932")
    found = read_experience(file, start=2019, end=2021, size_bands=[200_000]).summary(TABLE, "size", "amounts")
    assert found["actual"].to_dict() == {"0-200,000": 0, "200,000+": 300_000}
    assert found["ratio"].iloc[1] == pytest.approx(
        read(size_bands=[200]).summary(TABLE, "size", "amounts")["ratio"].iloc[1]
    )


def test_all_faulty_rows_are_named_at_once():
    good = [str(cell) if cell else None for cell in LIVES[1]]
    changes = [
        {},
        {2: "1951-02-30"},
        {1: "?"},
        {3: None},
        {5: "2018-01-01"},
        {6: "X"},
        {2: "soon"},
        {3: "-1"},
        {0: "0"},
    ]
    rows = [
        [change.get(at, str(row) if at == 0 else cell) for at, cell in enumerate(good)]
        for row, change in enumerate(changes)
    ]
    with pytest.raises(xm.InputError) as refusal:
        read(rows)
    told = ["in 8 rows", "C3 holds '1951-02-30'", "8 (soon)", "B4 holds '?'", "D5 is blank", "rows 5, 9 (-1)"]
    told += ["F6: in row 6 (2018-01-01), the exit is before", "G7 holds 'X'", "A10: in row 10 (0), another record"]
    assert [words for words in told if words not in str(refusal.value)] == []


def test_one_id_may_have_records_that_follow_each_other():
    first = [*LIVES[2][:5], Date(2020, 1, 1), "transferred"]
    second = [*LIVES[2][:4], Date(2020, 1, 1), Date(2021, 1, 1), "died"]
    assert read([first, second]).summary()["exposure"].item() == pytest.approx(306 / 365 + 1 + 1 / 365)


def test_codes_and_groups():
    coded = [
        [life[0], 1 + (life[1] == "female"), *life[2:6], "09"[life[6] == "died"], "xxyy"[at]]
        for at, life in enumerate(LIVES)
    ]
    with pytest.raises(xm.InputError, match=r'(?s)codes={"male": 1, "female": 2}.*death='):
        read(coded, [*HEADER, "Plan"])
    found = read(coded, [*HEADER, "Plan"], male=1, female=2, death=9, groups="Plan").summary(by=["Plan", "sex"])
    assert found["count"].to_dict() == {("x", "male"): 0, ("x", "female"): 1, ("y", "male"): 0}


def test_pensions_at_exit_can_be_raised_to_the_end():
    rows, header = [[*life, "2%"] for life in LIVES], [*HEADER, "escalation"]
    with pytest.warns(xm.DataWarning, match="revalue=true"):
        read(rows, header)
    years = (Date(2021, 12, 31) - Date(2020, 10, 15)).days / 365.25
    assert read(rows, header, revalue=True).summary(weight="amounts")["actual"].item() == pytest.approx(
        300 * 1.02**years
    )


def test_entries_long_before_the_first_death_are_reported(fund):
    history = fund[0][:2000]
    first = history["exit_date"][history["status"] == "died"].min()
    with pytest.warns(xm.DataWarning, match=f'no death before {first:%Y-%m-%d}.*start="{first:%Y-%m-%d}"'):
        read_experience(history, end=END, amounts=False)
    with pytest.warns(xm.DataWarning, match="no death after"):
        read_experience(history, start=START, end=2028, amounts=False)


def test_what_would_mislead_is_reported():
    with pytest.warns(xm.DataWarning, match="1 of the 1 deaths or lapses have an amount of 0"):
        read([[*life[:3], life[3] * (life[6] != "died"), *life[4:]] for life in LIVES])
    with pytest.warns(xm.DataWarning, match="1 pensioners or deferred members have an exit date"):
        read([*LIVES[:2], [*LIVES[2][:6], "deferred"]])
    with pytest.warns(xm.DataWarning, match="no rate for the ages 69-70.* with 1 deaths"):
        assert read().summary(xm.LifeTable(TABLE.q[:8]), weight="lives")["count"].item() == 0
    with pytest.warns(xm.DataWarning, match="is for male lives, but was applied to female"):
        read().summary(
            xm.read_table(pd.DataFrame({"age": TABLE.ages, "q": TABLE.q.values, "sex": "male"})), weight="lives"
        )
    with pytest.raises(xm.InputError, match="no table for the female lives"):
        read().summary({"male": TABLE})


@pytest.fixture(scope="module")
def census(shared):
    frame = pd.read_csv(shared / "reference" / "practice" / "actxps_census.csv.gz")
    options = {"end": 2019, "age_basis": "last", "exposure": "annual"}
    return lambda **more: read_experience(frame, columns={"issue_age": "age", "amount": "premium"}, **options, **more)


def test_the_surrender_study_of_actxps(census, shared):
    study = census(decrement="lapse")
    theirs = pd.read_csv(shared / "reference" / "practice" / "actxps_surrender_by_policy_year.csv")
    names = ["actual", "exposure", "rate", "rate_lower", "rate_upper", "credibility"]
    np.testing.assert_allclose(study.summary(by="policy_year")[names], theirs.iloc[:, 2:], rtol=1e-10)
    total = [2869, 132_633.900756, 0.02163097, 0.02085440, 0.02241508, 1]
    assert study.summary()[names].iloc[0].tolist() == pytest.approx(total, rel=1e-11, abs=5e-9)


def test_the_death_study_of_actxps(census):
    study, names = census(), ["actual", "exposure", "rate", "rate_lower", "rate_upper"]
    lives, amounts = (study.summary(0.015, weight=weight).iloc[0] for weight in ("lives", "amounts"))
    assert lives[names].tolist() == pytest.approx(
        [1770, 132_090.318983, 0.01339992, 0.01278671, 0.01402071], 1e-11, 5e-9
    )
    stated = [2_378_189, 177_585_282.54, 0.01339181, 0.01256642, 0.01421721]
    assert amounts[names].tolist() == pytest.approx(stated, 1e-10, 5e-9)
    found = [lives["ratio"], amounts["ratio"], amounts["credibility"]]
    assert found == pytest.approx([0.893328, 0.892788, 0.810344], abs=5e-7)
