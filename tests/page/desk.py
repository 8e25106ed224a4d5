"""A running service with a small book, for the page to show."""

from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

from tests.support import events as make
from tests.support.service import produce

OPERATOR, SECOND, MEMBER = "operator-0123456789", "second-0123456789", "member-0123456789"
TOKENS = f'[operators]\nkari = "{OPERATOR}"\nola = "{SECOND}"\n[members]\nM = ["{MEMBER}"]\n'
MARKUP = "<img src=x onerror=alert(1)>"
LISTED = 60  # member N's accounts: more than a page


def book():
    """One future of either kind costs 1,000 NOK of margin. Each test that trades has an account of its own."""
    expiry = (datetime.now(UTC) + timedelta(days=90)).date().isoformat()
    tiers = [{"up": 50_000, "factor": 0.15, "down": 55_000}]
    return [
        make.member(),
        make.member("N"),
        make.curve(),
        make.underlying(listed_shares=100_000),
        make.underlying("OBX", kind="index", market_group="Index"),
        make.underlying("OSEBX", kind="index", extreme_move=3, extreme_cover=0.5),
        make.offset_group(["OSEBX", "EQNR"], 0.5),
        make.price("OSEBX", 100),
        make.account("HEDGED"),
        make.collateral(20_000, margin_account="HEDGED"),
        make.trade("OSEBX", -1000, 100, account="HEDGED", trade_id="short"),
        trade("HEDGED", 10),
        make.event("concentration_limit", market_group="Index", currency="NOK", tiers=tiers),
        make.future(expiry=expiry),
        make.future("OBX-FUT", underlying="OBX", expiry=expiry, settlement="cash"),
        *(make.price(name, 100) for name in ("EQNR", "FUT", "OBX", "OBX-FUT")),
        *(make.account(name) for name in ("STEADY", "CALLED", "MOVING", "GROWING", "LARGE", "CORRECTED", MARKUP)),
        *(make.account(f"CLIENT-{number:02}", member="N") for number in range(LISTED)),
        *(make.collateral(20_000, margin_account=name) for name in ("STEADY", "CALLED", "GROWING")),
        *(make.collateral(200_000, margin_account=name) for name in ("MOVING", "LARGE", "CORRECTED")),
        trade("STEADY", 10),
        trade("STEADY", -2, "OBX-FUT"),
        trade("MOVING", 1),
        trade("GROWING", 1),
        trade("LARGE", 60, "OBX-FUT"),
    ]


def trade(account, quantity, instrument="FUT"):
    return make.trade(instrument, quantity, 100, account=account, trade_id=f"{instrument}:{quantity}")


def account_route(account, member="M"):
    return "account?" + urlencode({"member": member, "account": account})


def row(page, card, text):
    return page.locator(f"#{card} tbody tr", has_text=text)


class Desk:
    def __init__(self, brokers, prefix, monitor, engine):
        self.brokers, self.prefix, self.monitor, self.engine = brokers, prefix, monitor, engine
        self.address = monitor.address

    def send(self, *events):
        time = datetime.now(UTC).isoformat()
        produce(self.brokers, self.prefix, [event | {"time": time} for event in events])
