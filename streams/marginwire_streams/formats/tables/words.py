"""What the words in a cell mean, in English, German, French and the Nordic languages."""

from functools import lru_cache
from typing import Literal

from marginwire_models.numerics.money import CURRENCIES
from marginwire_streams.formats.reading import bare, word_set, words_of

Side = Literal["buy", "sell", "no trade", "unclear"]
Status = Literal["done", "void", "unclear"]

_BUYS = word_set(
    "aankoop achat achete acheter ankauf bot bought btc bto buy buys buytoclose buytocover buytoopen gekauft kauf "
    "kaufen kjop kjopt kob kobt koop kop kopt long osto purchase purchased acquisto compra kupno"
)
_SALES = word_set(
    "forsaljning myynti saelg sale salg salj salt selg sell sells sellshort selltoclose selltoopen short sld sold "
    "solgt stc sto vendre vendu vente verkauf verkaufen verkauft verkoop sprzedaz venda vendita venta"
)
LETTERS: dict[str, Side] = {"b": "buy", "l": "buy", "k": "buy", "s": "sell", "v": "sell", "ss": "sell"}
# These change a holding without being a trade, or undo one, so a row with one is neither booked nor left out.
_UNCLEAR = word_set(
    "split transfer merger spin assign exercis expir reinvest drip cancel correct revers storno bust makuler annul "
    "journal stockdiv scrip rejected"
)
_CASH = word_set(
    "dividend utdelning utbytte udbytte osinko ausschuttung zins interest interet ranta commission gebuhr avgift "
    "gebyr steuer einzahlung auszahlung insattning innskudd deposit withdraw versement withholding kallskatt coupon"
)
_CASH_WORDS = word_set("ach div fee fees frais impot rente renter retrait skat skatt tax uttag uttak wire")
_DONE = word_set(
    "abgerechnet accepted active ausgefuhrt avslutad booked cleared complete completed confirmed done execute "
    "executed executee filled fullyfilled live matched ok settled traded udfort utford utfort"
)
_VOID = word_set(
    "abgelaufen abgelehnt afvist annule annulee annullerad annulleret avvisad avvist busted cancel canceled "
    "cancelled cxl declined deleted expired gestrichen kansellert makulerad makulert rejected rejete "
    "rejetee storniert unfilled void voided withdrawn working"
)
_NOT_YET = ("pending", "failed", "unsettled")  # said of an order that never traded, and of a trade that is not settled
_PARTLY = ("partial", "partly", "teilausf", "delvis", "partiel", "pendingcancel")
KINDS = {
    "option": "opt opts options optn equityoption indexoption stockoption stockoptions equityandindexoptions fop oof "
    "optionen opsjon opsjoner optioner optionsonfutures optidx optstk",
    "future": "fut futures termin terminer futidx futstk",
    "forward": "fwd forwards",
    "stock": "stk stocks equity equities share shares etf etfs commonstock cs adr reit fund funds mutualfund aktie "
    "aktien aktier aksje aksjer osake actions etfsclosedendfunds",
    "fixed_income": "bond bonds fixedincome bill treasury anleihe anleihen obligation obligations obligasjon",
}
NOT_MARGINED = word_set(
    "certificate cfd cfds crypto forex fx fxspot optionsschein structuredproducts swap swaps turbo war warrant "
    "warrants zertifikat"
)
KIND_WORDS = {word for kind, words in KINDS.items() for word in (bare(kind), *words.split())} | NOT_MARGINED
HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "GBx": "GBP", "gbx": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS"}
HUNDREDTHS |= {"USc": "USD", "USX": "USD"}


@lru_cache(1024)
def side_of(text: str) -> Side | None:
    """Of a word, or of a phrase such as YOU SOLD OPENING TRANSACTION."""
    words = words_of(text)
    whole, early = "".join(words), set(words[:4])
    if any(each in "".join(words[:4]) for each in _UNCLEAR):
        return "unclear"
    sides = {side for side, known in (("buy", _BUYS), ("sell", _SALES)) if early & (known - {"long", "short"})}
    is_cash = any(each in whole for each in _CASH) or bool(early & _CASH_WORDS)
    if len(sides) == 1 and not (is_cash and words[0] not in {*_BUYS, *_SALES, "you", "market", "limit"}):
        return "buy" if "buy" in sides else "sell"
    if whole in ("long", "short"):
        return "buy" if whole == "long" else "sell"
    return "unclear" if sides else "no trade" if is_cash else None


@lru_cache(256)
def status_of(text: str, header: str = "") -> Status | None:
    if (word := bare(text)) in _NOT_YET:
        is_of_settlement = word == "unsettled" or any(each in bare(header) for each in ("settl", "deliver", "clear"))
        return "done" if is_of_settlement else "void" if "order" in bare(header) else "unclear"
    return "done" if word in _DONE else "void" if word in _VOID else "unclear" if word.startswith(_PARTLY) else None


def is_currency(text: str) -> bool:
    return text in HUNDREDTHS or text.upper() in CURRENCIES


def is_cash(label: str) -> bool:
    """Of a row among positions."""
    words = words_of(label)
    is_named = bool(words) and words[0] in ("cash", "kassa", "kontanter", "likvida", "liquiditat", "especes")
    return is_named or bare(label) in ("pendingactivity", "heldinmoneymarket")


def side_of_heading(text: str) -> Side | None:
    """Such as Short Positions."""
    first, *rest = words_of(text) or [""]
    is_heading = first in ("long", "short") and all(x in ("position", "positions", "holdings") for x in rest)
    return side_of(first) if is_heading else None
