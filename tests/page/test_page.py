"""The live page in Chromium, against the real service on Kafka."""

import re
import signal
import time
from datetime import UTC, datetime, timedelta

from playwright.sync_api import expect

from tests.page.desk import LISTED, MARKUP, MEMBER, account_route, row, trade
from tests.support import events as make
from tests.support.service import Outputs, wait_until


def names(page):
    return page.locator("#accounts tbody a")


def test_trade_on_kafka_raises_a_call_without_a_reload(desk, visit):
    page = visit()
    expect(page.locator("#status")).to_contain_text("Live")
    page.evaluate("window.neverReloaded = true")
    call = row(page, "calls", "CALLED")
    expect(call).to_have_count(0)

    desk.send(trade("CALLED", 50))
    expect(call).to_contain_text("30,000.00 NOK")
    countdown = call.locator(".badge:visible")
    expect(countdown).to_contain_text("min")
    expect(countdown).not_to_have_text(countdown.text_content())
    expect(page).to_have_title(re.compile(r"\(\d+ calls?\)"))

    desk.send(make.collateral(60_000, margin_account="CALLED"))
    expect(call).to_have_count(0)
    expect(row(page, "events", "CALLED").first).to_contain_text("met")
    assert page.evaluate("window.neverReloaded")


def test_markup_in_an_id_stays_text_in_every_view(desk, visit):
    def stays_text(*selectors):
        for selector in selectors:
            expect(page.locator(selector)).to_contain_text(MARKUP)
        expect(page.locator("main img")).to_have_count(0)

    page = visit()
    desk.send(trade(MARKUP, 150), trade(MARKUP, 1, instrument=MARKUP))
    stays_text("#calls", "#breaches", "#tightest", "#events", "#problems")
    page.get_by_label("Search accounts").fill(MARKUP)
    expect(names(page)).to_have_count(1)
    stays_text("#accounts")
    names(page).click()
    stays_text(".title h1", ".title .note", "main .notice")


def test_search_by_keyboard_leads_to_a_link_that_can_be_shared(desk, visit):
    page = visit()
    expect(page.locator("#calls")).to_be_visible()
    page.keyboard.type("/steady")
    expect(names(page)).to_have_text(["M STEADY"])
    expect(visit(page.url.split("#/")[1]).get_by_label("Search accounts")).to_have_value("steady")

    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    row(page, "underlyings", "OBX").get_by_role("link").click()
    shared = visit(page.url.split("#/")[1])
    expect(shared.locator("h1")).to_have_text("M STEADY")
    expect(shared.locator("#positions tbody")).to_contain_text("OBX-FUT")
    shared.keyboard.press("o")
    expect(shared.locator("#calls")).to_be_visible()


def test_sorting_and_paging_survive_a_reload(visit):
    page = visit("accounts?search=CLIENT")
    page.get_by_role("button", name="Account", exact=True).click()
    expect(names(page).first).to_have_text("N CLIENT-00")
    page.get_by_role("button", name="Next").click()
    page.reload()
    expect(names(page)).to_have_text([f"N CLIENT-{number}" for number in range(50, LISTED)])
    expect(page.get_by_role("button", name="Next")).to_be_disabled()
    page.get_by_role("button", name="Account", exact=True).click()
    expect(names(page).first).to_have_text(f"N CLIENT-{LISTED - 1}")


def test_account_shows_its_steps_headroom_and_worst_point(visit):
    page = visit(account_route("STEADY"))
    expect(row(page, "steps", "Total margin")).to_contain_text("12,000.00")
    expect(row(page, "headroom", "EQNR")).to_contain_text("10.0%")
    expect(page.locator("#history .legend")).to_contain_text("Requirement 12,000")
    expect(page.locator("#scenarios .readout")).to_contain_text("loss of 10,000 NOK at price 90")
    expect(page.locator(".cell")).to_have_count(93)
    expect(page.locator(".cell").nth(31)).to_have_text("✕")
    page.locator(".heat").press("ArrowUp")
    expect(page.locator("#scenarios .legend")).to_contain_text("volatility up")


def test_account_shows_its_offset_credit_and_an_extreme_scenario(visit):
    page = visit(account_route("HEDGED") + "&underlying=OSEBX")
    expect(row(page, "steps", "Change value")).to_contain_text("25,000.00")
    expect(row(page, "steps", "offset credit")).to_contain_text("15,000.00")
    expect(page.locator("#scenarios .readout")).to_contain_text("15,000 NOK at the extreme price 130")
    expect(page.locator("#scenarios .extreme")).to_have_count(2)
    assert page.locator("#steps .scroll").evaluate("(each) => each.scrollHeight <= each.clientHeight")


def test_what_if_shows_before_and_after_and_explains_a_refusal(visit):
    page = visit(account_route("STEADY"), refusals=True)
    page.get_by_label("Instrument").fill("FUT")
    page.get_by_label("Quantity").fill("15")
    page.keyboard.press("Enter")
    total = row(page, "what-if", "Total margin").locator("td")
    expect(total).to_have_text(["Total margin", "12,000.00", "27,000.00", "+15,000.00"])
    expect(page.locator("#what-if li")).to_contain_text("Call of 7,000.00 NOK")

    page.get_by_label("Instrument").fill("NO-SUCH")
    page.keyboard.press("Enter")
    expect(page.locator("#what-if .notice")).to_contain_text("NO-SUCH")

    page.get_by_label("Remove this trade").click()
    page.get_by_label("Shocked underlying").fill("EQNR")
    page.get_by_label("Price move").fill("-10")
    page.keyboard.press("Enter")
    expect(total).to_have_text(["Total margin", "12,000.00", "21,000.00", "+9,000.00"])


def test_what_changed_names_the_trade(desk, visit):
    page = visit(account_route("GROWING"), timezone_id="UTC")
    page.get_by_label("From", exact=True).evaluate(
        "(input, time) => input.value = time", f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}"
    )
    time.sleep(1)  # the field counts whole seconds
    desk.send(trade("GROWING", 4))
    expect(row(page, "steps", "Total margin")).to_contain_text("5,000.00")
    page.get_by_role("button", name="Explain").click()
    expect(row(page, "change", "Trades").first).to_contain_text("+4,000.00")
    expect(row(page, "change", "FUT:4")).to_contain_text("+4 FUT at 100")


def test_updates_keep_focus_forms_and_selections(desk, visit):
    page = visit(account_route("MOVING"))
    page.get_by_label("Quantity").fill("7")
    link = row(page, "underlyings", "EQNR").get_by_role("link")
    link.focus()
    page.locator("h1").evaluate("heading => getSelection().selectAllChildren(heading)")

    desk.send(trade("MOVING", 20, "OBX-FUT"))
    expect(page.locator("#underlyings tbody a")).to_have_text(["OBX", "EQNR"])
    desk.send(trade("MOVING", 30))
    expect(page.locator("#underlyings tbody a")).to_have_text(["EQNR", "OBX"])
    expect(link).to_be_focused()
    expect(page.get_by_label("Quantity")).to_have_value("7")
    assert page.evaluate("String(getSelection())") == "M MOVING"


def test_correction_shows_before_and_after_its_close_and_a_failed_payment_until_it_is_paid(desk, visit):
    today = datetime.now(UTC).date()
    ids = {"account": "CORRECTED", "trade_id": MARKUP}
    desk.send(make.trade("FUT", 2, 97, **ids))
    page = visit(account_route("CORRECTED"))
    expect(row(page, "steps", "unsettled")).to_contain_text("600.00")
    desk.send(make.end_of_day(today - timedelta(days=1)))
    expect(page.locator("#positions")).to_contain_text("variation")
    expect(page.locator("#corrections")).to_have_count(0)
    buyer = {"member": "N", "account": "CLIENT-07"}
    desk.send(make.cancel(**ids), make.trade("OBX", 50, 100, trade_id="unpaid", **buyer))
    cancelled = row(page, "corrections", f"trade {MARKUP} was cancelled")
    expect(cancelled).to_contain_text("−600.00 NOK")
    expect(cancelled).to_contain_text("after the next close")
    desk.send(make.end_of_day(today))
    expect(cancelled).not_to_contain_text("after the next close")
    expect(cancelled).to_contain_text("−600.00 NOK")

    with Outputs(desk.brokers, desk.prefix) as outputs:
        wait_until(lambda: outputs.poll() and outputs.matching(type="settlement", **buyer), "the delivery")
        day = outputs.matching(type="settlement", **buyer)[0]["value_date"]
    unpaid = visit().locator("#problems li", has_text="has not paid")
    desk.send(make.payment("failed", day, **buyer))
    expect(unpaid).to_contain_text(f"5,000.00 NOK, due {day}")
    desk.send(make.payment("paid", day, **buyer))
    expect(unpaid).to_have_count(0)


def test_suspect_price_is_a_data_problem_until_a_sound_one_comes(desk, visit):
    page = visit()
    desk.send(make.underlying("YAR"), make.price("YAR", 50))
    desk.send(make.price("YAR", 5))
    suspect = page.locator("#problems li", has_text="last trusted at 50")
    expect(suspect).to_contain_text("YAR price is 5")
    desk.send(make.price("YAR", 50))
    expect(suspect).to_have_count(0)


def test_scale_down_request_gets_its_answer(desk, visit):
    page = visit(account_route("LARGE"))
    desk.send(make.event("end_of_day", date=datetime.now(UTC).date().isoformat()))
    button, answer = page.get_by_role("button", name="Request scale-down"), page.locator("#headroom [role=status]")
    button.click()
    expect(answer).to_contain_text("Refused: the IM as scaled is 69000.00 NOK, and must be below 55000.00")
    desk.send(trade("LARGE", -30, "OBX-FUT"))
    expect(row(page, "steps", "Clean IM")).to_contain_text("30,000.00")
    button.click()
    expect(answer).to_have_text("Scaled down.")


def test_member_signs_in_and_sees_only_itself(visit):
    page = visit("accounts?sort=account&order=asc", token=None, refusals=True)
    page.get_by_label("Token").fill("not-a-token-of-this-house")
    page.keyboard.press("Enter")
    expect(page.locator("main")).to_contain_text("not accepted")
    page.get_by_label("Token").fill(MEMBER)
    page.keyboard.press("Enter")
    expect(page.locator("#accounts")).to_contain_text("STEADY")
    expect(page.locator("#accounts")).not_to_contain_text("CLIENT")
    page.reload()
    expect(page.locator("#status")).to_contain_text("Member M")
    page.get_by_role("button", name="Sign out").click()
    expect(page.locator("main")).not_to_contain_text("STEADY")
    assert page.evaluate("sessionStorage.length") == 0


def test_theme_follows_the_system_until_one_is_chosen(visit):
    page = visit(color_scheme="dark")
    expect(page.locator("html")).to_have_css("color-scheme", "dark")
    page.get_by_label("Switch to the light theme").click()
    page.reload()
    expect(page.locator("html")).to_have_css("color-scheme", "light")


def test_page_says_when_the_feed_stops_and_when_the_connection_is_lost(desk, visit):
    """Last, because it ends the shared service."""
    desk.send(make.price("EQNR", 100))  # or a slow run of the tests before it would have left the feed quiet
    page = visit(refusals=True)
    banner = page.locator("#banner")
    expect(page.locator("#status")).to_contain_text("Live")
    expect(banner).to_be_empty()

    desk.monitor.signal_all(signal.SIGSTOP)  # the socket stays open, and nothing comes
    expect(banner).to_contain_text("Connection lost")
    desk.engine.kill()
    desk.monitor.signal_all(signal.SIGCONT)
    expect(banner).to_contain_text("The feed has stopped")
    expect(page).to_have_title(re.compile("^STOPPED"))
