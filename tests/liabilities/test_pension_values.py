import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from tests.liabilities.funds import DATE, TABLES, by_payments, fund, makeham
from xlmort.data.readers.members_reader import read_members
from xlmort.liabilities import simulated_members, value_pensions
from xlmort.projection.basis import MortalityBasis

pytestmark = pytest.mark.filterwarnings("error::xlmort.XlmortWarning")
STATIC, IMPROVING = MortalityBasis(TABLES), MortalityBasis(TABLES, {"male": 0.02, "female": 0.01}, 2020)
CURVE = xm.YieldCurve([1, 7.5, 30], [0.002, 0.012, 0.025])


def member(**cells):
    return read_members(pd.DataFrame([{"id": "A", "sex": "M", "birth": "1961-03-31", "pension": 1} | cells]))


def test_the_twelve_outside_values(shared):
    members = read_members(shared / "reference" / "practice" / "members_simulated.csv", groups="value")
    value = value_pensions(members, STATIC, rate=0.015, date="2026-03-31", frequency=12)
    np.testing.assert_allclose(value.by_member, members.groups["value"].astype(float), rtol=0, atol=0.006)
    assert value.total == pytest.approx(302_682_993.43, abs=0.03)


def test_published_annuities_on_the_standard_ultimate_table():
    # The life is a quarter of a day short of 65.
    basis, born = MortalityBasis({"total": makeham(1)}), "1961-03-31"

    def valued(**cells):
        return value_pensions(member(birth=born, **cells), basis, 0.05, "2026-03-31", 1).total

    assert valued(guarantee=10) == pytest.approx(13.814095, abs=3e-4)
    assert valued(escalation=0.02) == pytest.approx(16.540361, abs=4e-4)
    assert valued(spouse_share=1, spouse_dob=born) == pytest.approx(15.416490, abs=3e-4)


@pytest.mark.parametrize("frequency", [1, 6, 12])
def test_every_figure_agrees_with_payments_taken_one_by_one(frequency):
    rows = simulated_members(24).assign(married=0.8, guarantee=np.resize([0, 2.3, 10, 45], 24))
    members = read_members(rows)
    value = value_pensions(members, IMPROVING, CURVE, DATE, frequency)
    paid = [by_payments(row, IMPROVING, CURVE.discount, frequency) for row in members.table.itertuples()]
    times, own, spouses, discount = np.moveaxis(paid, 1, 0)
    values, frame, flows = (own + spouses) * discount, value.to_frame(), value.cash_flows
    np.testing.assert_allclose(value.by_member, values.sum(axis=1), rtol=1e-11)
    np.testing.assert_allclose(frame["spouse_liability"], (spouses * discount).sum(axis=1), rtol=1e-9, atol=1e-6)
    assert value.duration == pytest.approx((values * times).sum() / values.sum(), rel=1e-11)
    deferred = times[:, :1] > 0
    columns = {"pensioners": own * ~deferred, "deferred": own * deferred, "spouses": spouses, "present_value": values}
    for name, amounts in columns.items():
        expected = np.bincount(times.astype(int).ravel(), amounts.ravel())
        np.testing.assert_allclose(flows[name], expected[: len(flows)], rtol=1e-9, atol=1e-6)
    assert flows["total"].sum() == pytest.approx((own + spouses).sum(), rel=1e-11)


def test_each_sensitivity_is_a_valuation_on_the_other_assumption():
    members, basis = fund(30), MortalityBasis(TABLES, 0.0, 2026)
    moved = value_pensions(members, basis, 0.015, DATE).sensitivities()["liability"]
    rising = fund(30, escalation=lambda rows: rows["escalation"] * 1.5)
    others = {
        ("rate", -0.01): (members, basis, 0.005),
        ("escalation", 0.01): (rising, basis, 0.015),
        ("mortality", -0.1): (members, basis.scaled(0.9), 0.015),
        ("improvement", 0.005): (members, MortalityBasis(TABLES, 0.005, 2026), 0.015),
    }
    for key, arguments in others.items():
        assert moved[key] == pytest.approx(value_pensions(*arguments, DATE).total, rel=1e-10)


def test_groups_and_statuses_add_up_to_the_file():
    rows = simulated_members(40).assign(section=np.resize(["a", None, "b"], 40), death_date=None)
    rows.loc[[0, 1], "death_date"] = ["2026-03-31", "2026-04-01"]
    with pytest.warns(xm.DataWarning, match="died or left") as told:
        value = value_pensions(read_members(rows, groups="section"), STATIC, 0.015, DATE)
    assert "S2 died or left after" in str(told[1].message)
    assert value.by_member.index.tolist() == rows["id"][1:].tolist()
    for by in ("Section", "age_band", ("status", "sex")):
        sums = value.by_group(by).sum()
        assert (sums["members"], sums["liability"]) == (39, pytest.approx(value.total))
    table = value.reconciliation()
    assert table.loc["died"].tolist() == [1, rows["pension"][0], 0]
    assert table.loc["file"].tolist() == pytest.approx([40, rows["pension"].sum(), value.total])
    assert table.iloc[:-1].sum().tolist() == pytest.approx(table.loc["file"].tolist())


def test_a_status_of_pensioner_is_final_and_a_young_one_without_it_is_doubted():
    with pytest.warns(xm.DataWarning, match="under 50 with no retirement age"):
        paid = value_pensions(member(birth="1986-01-01"), STATIC, 0.015, DATE).total
    with pytest.warns(xm.UnusedInputWarning, match="below their retirement age"):
        assert value_pensions(member(birth="1986-01-01", nra=65, status="受給者"), STATIC, 0.015, DATE).total == paid


def test_a_deferred_member_past_retirement_is_reported_and_one_on_their_birthday_is_not():
    with pytest.warns(xm.DataWarning, match="deferred but past their retirement age"):
        late = value_pensions(member(nra=60, status="deferred"), STATIC, 0.015, DATE)
    assert late.total == value_pensions(member(nra=65, status="pensioner"), STATIC, 0.015, DATE).total
    value_pensions(member(birth="1963-03-31", nra=63, status="deferred"), STATIC, 0.015, DATE)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"members": simulated_members(2)}, "what read_members gives"),
        ({"basis": TABLES["male"]}, "must be a MortalityBasis"),
        ({"basis": MortalityBasis({"female": TABLES["female"]})}, "no table for the sex"),
        ({"basis": MortalityBasis({"total": makeham(1, 70)})}, "id A are outside the male table's ages, 70-130"),
        ({"members": member(birth="1890-01-01")}, "outside the male table's ages"),
        ({"members": member(spouse_share=1, spouse_dob="2008-01-01")}, "have a spouse who is outside the female"),
        ({"date": "1960-01-01"}, "birth date after"),
        ({"date": 2026}, "must be a day"),
        ({"rate": 1.5}, "0.015"),
        ({"frequency": 5}, "payments in a year"),
    ],
)
def test_bad_input_is_refused(changes, words):
    with pytest.raises(xm.InputError, match=words):
        value_pensions(**{"members": member(), "basis": STATIC, "rate": 0.015, "date": DATE} | changes)
