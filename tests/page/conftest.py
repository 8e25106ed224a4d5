"""Chromium, and one service that the page's tests share."""

import json
import uuid

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.page.desk import OPERATOR, TOKENS, Desk, account_route, book
from tests.support.service import Worker, wait_until
from tests.support.tools import program

# The first is Chromium without its windows, which takes a third of the time.
BROWSERS = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")

expect.set_options(timeout=30_000)


# Not for the whole run: Playwright keeps an event loop running, which later tests could not start their own beside.
@pytest.fixture(scope="module")
def browser():
    path = program(*BROWSERS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture(scope="module")
def desk(browser, brokers, tmp_path_factory):
    """The monitor is a worker of its own, so that a test can stop the feed under it."""
    prefix, tokens = f"test-{uuid.uuid4().hex[:12]}.", tmp_path_factory.mktemp("page") / "tokens.toml"
    tokens.write_text(TOKENS)
    tokens.chmod(0o600)
    with (
        Worker(brokers, prefix, "--shards", 2) as engine,
        Worker(brokers, prefix, "--shards", 2, "--tokens", tokens, roles="monitor") as monitor,
    ):
        engine.ready()
        desk = Desk(brokers, prefix, monitor, engine)
        desk.send(*book())

        def loaded():
            status, text = monitor.get("api/" + account_route("LARGE"), {"Authorization": f"Bearer {OPERATOR}"})
            return status == 200 and json.loads(text)["requirement"]["total"] == "60000.00"

        wait_until(loaded, "the book to reach the monitor")
        yield desk


@pytest.fixture
def visit(browser, desk):
    """Opens a route. Afterwards, no page may have logged an error, opened a dialog or asked another origin."""
    contexts, faults = [], []

    def open_page(route="", *, token=OPERATOR, refusals=False, **options):
        def logged(message):
            if message.type == "error" and not (refusals and message.text.startswith("Failed to load resource")):
                faults.append(message.text)

        contexts.append(browser.new_context(**{"viewport": {"width": 1400, "height": 900}} | options))
        page = contexts[-1].new_page()
        page.on("console", logged)
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url.startswith(desk.address) or faults.append(request.url))
        if token:
            page.add_init_script(f"sessionStorage.setItem('marginwire.token', {json.dumps(token)})")
        page.goto(f"{desk.address}#/{route}")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
