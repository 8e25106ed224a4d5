"""The desk's tasks in Chromium, against the real service on Kafka. They share one book, and run in this order."""

import json
import time
from datetime import UTC, datetime, timedelta

import pytest
from openpyxl import load_workbook
from playwright.sync_api import expect

from tests.page.desk import MARKUP, MEMBER, OPERATOR, SECOND, account_route, row, trade
from tests.support import events as make
from tests.support.service import Outputs, wait_until

LONG = "A very long name " * 7 + "!"


def submit(page, outcome="Done.", **fields):
    """Fill in the open dialog, send it, and see what came of it."""
    dialog = page.get_by_role("dialog")
    for label, text in fields.items():
        dialog.get_by_label(label).fill(text)
    dialog.locator(".primary").click()
    expect(dialog.locator("[role=status], [role=alert]")).to_contain_text(outcome)
    page.keyboard.press("Escape")


def press(within, name):
    within.get_by_role("button", name=name).first.click()


def test_stress_is_live_under_a_typed_shock_a_stored_one_and_a_history(desk, visit, tmp_path):
    page = visit("stress")
    expect(row(page, "call-moves", "STEADY")).to_contain_text("−11.77%")  # 12,000 × (1 − x) + 80,000 × x > 20,000
    page.get_by_label("Every price, %").fill("-30")
    page.keyboard.press("Enter")
    expect(row(page, "uncovered", "LARGE")).to_contain_text("120,000.00 NOK")
    expect(row(page, "stressed-calls", "STEADY")).to_contain_text("12,400.00 NOK")
    desk.send(trade("LARGE", -10, "OBX-FUT"))
    expect(row(page, "uncovered", "LARGE")).to_contain_text("100,000.00 NOK")
    press(page, "Store…")
    submit(page, Name=MARKUP)
    press(page, "Stored scenarios")
    expect(row(page, "scenario-list", MARKUP)).to_contain_text("116,000.00")  # with 12,000, 2,000 and 2,000
    (path := tmp_path / "prices.csv").write_text(
        "date,OBX,EQNR\n2020-03-10,100,50\n2020-03-11,101,50\n2020-03-12,80.8,50\n"
    )
    page.get_by_label("Daily prices").set_input_files(path)
    press(page, "Find them")
    expect(page.locator("#scenario-list tbody tr").first).to_contain_text("2020-03-12")


def test_check_remedy_acknowledgement_and_deposit_end_a_call(desk, visit):
    desk.send(trade("CALLED", 50))
    overview, page = visit(), visit(account_route("CALLED"), token=MEMBER)
    page.get_by_label("Contract").fill("FUT")
    page.get_by_label("Size").fill("-101")
    page.keyboard.press("Enter")
    expect(page.locator("#check .notice")).to_contain_text("Refused. It leaves a deficit of 31,000.00 NOK")
    expect(page.locator("#check .notice")).to_contain_text("accepted is −100.")
    press(page, "Find trades")
    expect(row(page, "remedy", "FUT")).to_contain_text("−30")
    press(call := row(overview, "calls", "CALLED"), "Acknowledge")
    submit(overview, Note=MARKUP)
    expect(call).to_contain_text("✓ kari")
    desk.send(trade("CALLED", -1))
    expect(call).to_contain_text("29,000.00")  # the deficit has fallen, and the call stands
    member = visit("member?member=M")
    with member.expect_download() as download:
        press(row(member, "cover", "CALLED"), "Call as XML")
    assert '<DueToPtyA Ccy="NOK">30000.00<' in download.value.path().read_text()
    press(row(member, "cover", "CALLED"), "Deposit")
    submit(member, Amount="30000")
    expect(call).to_have_count(0)


def test_member_sees_its_own_page_withdraws_and_takes_its_statement(desk, visit, tmp_path):
    desk.send(make.trade("OBX", 50, 100, trade_id="shares", account="MOVING"))
    page = visit("members", token=MEMBER)
    expect(row(page, "pledges", "MOVING")).to_contain_text("200,000.00 NOK")
    expect(page.locator(":is(.operators):visible")).to_have_count(0)
    for amount, outcome in ("199000", "Refused: the 1000.00 NOK that would be left"), ("150000", "Done."):
        press(row(page, "cover", "MOVING"), "Withdraw")
        submit(page, outcome, Amount=amount)
    expect(row(page, "pledges", "MOVING")).to_contain_text("50,000.00 NOK")
    expect(row(page, "tomorrow", "STEADY")).to_contain_text("12,000.00")
    files = {}
    for name in ("Excel", "CSV", "ISO 20022"):
        with page.expect_download() as download:
            press(page, name)
        download.value.save_as(files.setdefault(name, tmp_path / download.value.suggested_filename))
    assert 50_000 in [each.value for each in load_workbook(files["Excel"])["Collateral"]["I"]]
    assert ("50000 NOK = 50000.00" in files["CSV"].read_text(), "<MrgnRpt>" in files["ISO 20022"].read_text()) == (
        True,
        True,
    )
    (path := tmp_path / "mine.csv").write_text("Symbol;Qty;Price\nFUT;7;100\n")
    page.get_by_label("Position file", exact=True).set_input_files(path)
    press(page, "Estimate")
    expect(row(page, "estimate", "ESTIMATE")).to_contain_text("7,000.00")
    expect(row(visit("members"), "groups", "M").first).to_contain_text("560,000.00")


def test_operator_confirms_a_price_and_a_payment_and_records_a_proof(desk, visit):
    today = datetime.now(UTC).date()
    soon = make.future("SOON", underlying="YAR", expiry=str(today + timedelta(days=9)))
    desk.send(make.underlying("YAR", listed_shares=1000), soon, make.price("YAR", 50), make.account(LONG))
    desk.send(make.trade("SOON", 2, 50, account=LONG, trade_id="soon"), make.end_of_day(today))
    page, member = visit(), visit("member?member=M")
    press(breach := row(page, "breaches", "delivery proof due"), "Record proof")
    submit(page, Proof="CSD 41")
    expect(breach).to_have_count(0)
    expect(row(page, "breaches", "YAR")).to_contain_text("proof recorded")
    desk.send(make.price("YAR", 5))
    press(suspect := page.locator("#problems li", has_text="last trusted at 50"), "Confirm")
    submit(page)
    expect(suspect).to_have_count(0)
    expect(member.locator("#settlements")).to_contain_text("delivery of +50 OBX")
    press(row(member, "settlements", "MOVING"), "Mark failed")
    submit(member)
    press(unpaid := page.locator("#problems li", has_text="has not paid"), "Mark paid")
    submit(page)
    expect(unpaid).to_have_count(0)


def test_parameter_is_previewed_waits_for_a_second_person_and_is_listed(desk, visit):
    desk.send(make.amend("house", four_eyes=True))
    page = visit("actions", refusals=True)
    page.get_by_label("Name").fill("EQNR")
    expect(page.locator("#parameter")).to_contain_text("Now 0.1.")
    page.get_by_label("New value").fill("19%")
    page.keyboard.press("Enter")
    expect(row(page, "parameter", "STEADY").first).to_contain_text("Call of 1,000.00 NOK")
    press(page, "Send for approval")
    press(change := row(page, "action-list", "price_range 0.19"), "Approve")
    expect(page.get_by_role("dialog")).to_contain_text("somebody else must approve it")
    second = visit("actions", token=SECOND)
    press(row(second, "action-list", "price_range 0.19"), "Approve")
    expect(second.get_by_role("dialog")).to_contain_text("Call of 1,000.00 NOK")
    submit(second)
    expect(change).to_contain_text("by ola")
    expect(row(page, "action-list", MARKUP)).to_have_count(2)
    expect(row(page, "action-list", "withdraw 150,000")).to_contain_text("(M)")
    with Outputs(desk.brokers, desk.prefix) as outputs:
        assert outputs.wait_for(type="margin_call", margin_account="STEADY")[0]["amount"] == "1000.00"


def test_overview_shows_a_past_time(desk, visit):
    page = visit(timezone_id="UTC")
    expect(call := row(page, "calls", "STEADY")).to_have_count(1)
    time.sleep(1)  # the field counts whole seconds
    then = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}"
    desk.send(make.collateral(50_000, margin_account="STEADY"))
    expect(call).to_have_count(0)
    press(page, "Past…")
    page.get_by_role("dialog").get_by_label("Time").evaluate("(input, time) => input.value = time", then)
    press(page, "Show")
    expect(call).to_contain_text("1,000.00 NOK")
    expect(page.locator(".act:visible")).to_have_count(0)
    press(page, "Back to live")
    expect(page.locator("#events")).to_be_visible()
    expect(call).to_have_count(0)


@pytest.mark.parametrize("width", [390, 1200])
def test_every_view_fits_with_a_long_name_in_it(visit, width):
    page = visit(viewport={"width": width, "height": 800})
    hidden = """[...document.querySelectorAll('.scroll')]
        .filter((each) => each.scrollWidth > each.clientWidth + 1).map((each) => each.closest('.card').id)"""
    last_cards = {"": "calls", "accounts": "accounts", account_route(LONG): "steps", "members": "groups"}
    for route, card in (
        last_cards | {"member?member=M": "tomorrow", "stress": "call-moves", "actions": "action-list"}
    ).items():
        page.evaluate("(route) => location.hash = route", f"#/{route}")
        expect(page.locator(f"#{card} tbody")).to_be_visible()
        assert (page.evaluate("document.documentElement.scrollWidth") <= width, page.evaluate(hidden)) == (True, []), (
            route
        )


def test_commands_do_not_make_a_quiet_feed_look_live(desk):
    def overview():
        return json.loads(desk.monitor.get("api/overview", {"Authorization": f"Bearer {OPERATOR}"})[1])

    began = time.monotonic()
    desk.send(make.lambda_(1.01, "N"), make.collateral(1, margin_account="GROWING"))
    wait_until(lambda: "GROWING" in str(overview()["calls"]) and overview()["lambdas"], "the commands")
    assert overview()["feed"]["input_age_seconds"] > time.monotonic() - began + 1
