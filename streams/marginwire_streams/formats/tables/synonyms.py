"""Which field a header names, and how surely."""

import re

from marginwire_schemas.codec import INPUT_BY_TYPE
from marginwire_streams.formats.reading import Reading, bare, plain
from marginwire_streams.formats.tables.units import split_unit

_SYNONYMS = {
    "type": "event, event type",
    "time": "timestamp, datetime, trade time, transact time, execution time, quote time, as of, time utc",
    "date": "trade date, business date, as of date, position date, price date, fixing date, observation date, day",
    "member": "member id, clearing member, firm, participant, member code",
    "account": "account id, acct, account no, account number, account code, portfolio",
    "instrument": "symbol, ticker, instrument id, contract, series, security, security id, isin, option symbol, "
    "occ symbol, contract symbol, tckr symb",
    "underlying": "underlying id, underlying symbol, underlier, root",
    "quantity": "qty, contracts, lots, shares, units, signed quantity, position, net position, net, net qty, "
    "net quantity, holding, balance",
    "long": "long qty, long quantity, long position, bought, buy qty",
    "short": "short qty, short quantity, short position, sold, sell qty",
    "side": "buy sell, bs, long short, ls, buy or sell",
    "price": "px, trade price, fill price, execution price, avg price, average price, contract price, entry price",
    "mark": "market price, mark price, last, last price, close, closing price, close price, settle, settle price, "
    "settlement price, mid, current price, spot",
    "bid": "bid price",
    "ask": "ask price, offer",
    "volatility": "vol, iv, implied vol, implied volatility",
    "trade_id": "trade no, trade number, trade ref, exec id, execution id, deal id, fill id",
    "currency": "ccy, curr, currency code",
    "account_currency": "account ccy, margin currency",
    "underlying_kind": "underlying type",
    "kind": "instrument type, security type, product type, asset type, sec type, account type",
    "right": "cp, pc, call put, put call, option type, put or call",
    "strike": "strike price, exercise price",
    "expiry": "expiration, expiry date, expiration date, maturity, maturity date, exp date",
    "multiplier": "contract size, lot size, mult, contract multiplier",
    "exercise": "style, exercise style",
    "settlement": "settlement type, settlement method, delivery",
    "price_range": "margin interval, price scan range, scan range",
    "volatility_range": "vol range, volatility scan range",
    "look_ahead_days": "look ahead",
    "short_option_minimum": "short option min, som",
    "group": "offset group",
    "pair": "currency pair, ccy pair",
    "base": "from, base currency",
    "quote": "to, quote currency",
    "rate": "zero rate, fx rate, exchange rate, fixing",
    "tenor": "years, term",
    "start": "start date, effective date",
    "end": "end date, termination date",
    "up": "",
    "factor": "",
    "down": "",
}
# These give way to any of the above, and to those before them. One counts only if its column's values fit the field.
_LIKELY = {
    "time": "date time, executed at, filled time, fill time, exec time, order execution time, trade date time, "
    "zeit, uhrzeit, tid, tidpunkt, tidspunkt, heure",
    "date": "transaction date, execution date, activity date, run date, trad dt, handelstag, schlusstag, datum, "
    "affarsdag, handelsdag, handelsdato, dato, kauppapaiva, date d operation, date operation, buchungstag, "
    "bokforingsdag, bokforingsdato, date1",
    "account": "client account id, account name, konto, kontonummer, depot, depotnummer, depa, portefolje, tili, "
    "compte",
    "member": "mitglied, medlem, membre",
    "instrument": "ticker symbol, stock symbol, tradingsymbol, symbole, kurzel, kortnamn, isin code, symbol isin, "
    "code isin, wkn, cusip, sedol, stock, wertpapier, vardepapper, verdipapir, vaerdipapir, titre",
    "underlying": "basiswert, underliggande, underliggende, sous jacent",
    "quantity": "no of shares, number of shares, shares held, share quantity, qty, quantity held, pos, size, "
    "anzahl, stuck, stuckzahl, stucke, stk, menge, bestand, stuck nominale, stuck nom, "
    "antal, antall, volym, maara, quantite, "
    "qte, nombre, aantal",
    "side": "transaction, transaction type, trans code, trans type, trade type, activity, activity type, "
    "kauf verkauf, geschaftsart, transaktion, transaktionstyp, typ av transaktion, transaksjonstype, "
    "transaktionstype, sens",
    "price": "t price, price share, price per share, unit price, "
    "share price, exec price, executed price, "
    "avg fill price, ausfuhrungskurs, kurs, preis, pris, kurssi, cours, prix, koers",
    "mark": "cls pric, close last, ltp, last traded price, latest price, schlusskurs, aktueller kurs, "
    "akt kurs, closing, letzter kurs, "
    "slutkurs, stangningskurs, senaste kurs, senaste, senast, sluttkurs, siste kurs, siste, lukkekurs, "
    "cours de cloture, cloture, dernier cours, dernier",
    "amount": "market value, mkt val, mkt value, current value, position value, marktwert, kurswert, marknadsvarde, "
    "markedsverdi, markedsvaerdi, valorisation, proceeds, trade value, gross amount, consideration, principal, "
    "net amount, total, betrag, wert, belopp, belop, verdi, varde, montant, valeur",
    "currency": "trading currency, price currency, trade currency, "
    "instrument currency, currency primary, local currency, wahrung, instrumentvaluta, valuta, valuutta, devise",
    "kind": "asset category, asset class, sec typ, wertpapierart, vardepapperstyp",
    "status": "order status, trade status, state, statut, etat",
    "strike": "basispreis, losenpris, innlosningskurs, prix d exercice",
    "expiry": "verfall, verfallstag, falligkeit, forfall, slutdag, echeance",
    "multiplier": "kontraktgrosse, kontraktsstorlek, kontraktstorrelse, multiplikator, point value",
    "isin": "",
    "per": "",
}
# A file with one of these has the order's size in its `quantity`.
_FILLED = {"filledqty", "filledquantity", "executedqty", "executedquantity", "fillqty", "qtyfilled", "quantityfilled"}
_FILLED |= {"filled"}
_SECOND_BEST = {"isin", "last", "lastprice", "net", "security", "avgprice", "averageprice"}

MAPPED, OWN, USUAL, LIKELY, LAST = 0, 2, 3, 5, 100
_OWN_FIELDS = {*_SYNONYMS, *(name for kind in INPUT_BY_TYPE.values() for name in kind.__struct_fields__)}
FIELDS = {*_OWN_FIELDS, *_LIKELY}
_OWN_NAMES = {plain(name): name for name in _OWN_FIELDS}
_FIELD_OF = {plain(word): name for name, words in _SYNONYMS.items() for word in words.split(",") if word} | _OWN_NAMES
_LIKELY_OF = {
    bare(word): (LIKELY + place, name)
    for name, words in _LIKELY.items()
    for place, word in enumerate([*words.split(","), name])
    if word and bare(word) not in _FIELD_OF
}


def field_named(text: str) -> str | None:
    return _FIELD_OF.get(plain(text)) or (plain(text) if plain(text) in _LIKELY else None)


def mapped_columns(reading: Reading) -> dict[str, str]:
    """--map is COLUMN=FIELD, but the other way round leaves no doubt when only its left side is a field."""
    mapped = {}
    for column, name in reading.columns.items():
        if plain(name) not in {*_OWN_NAMES, *_LIKELY} and name and plain(column) in _OWN_NAMES:
            column, name = name, column
        mapped[plain(column)] = name if name in FIELDS else field_named(name) or name
    return mapped


def field_of(header: str, mapped: dict[str, str]) -> tuple[int, str]:
    """How sure the match is, the surest lowest, and the field; "" for none."""
    if plain(header) in mapped:
        return MAPPED, mapped[plain(header)] if mapped[plain(header)] in FIELDS else ""
    if bare(header) in _FILLED:
        return MAPPED + 1, "quantity"
    if re.match(r"currency ?\(", header, re.IGNORECASE):  # of the price, or of some other sum
        return (OWN, "currency") if "price" in header.lower() else (LIKELY, "")
    if bare(header) in _LIKELY_OF:
        return _LIKELY_OF[bare(header)]
    name = re.sub(r"[(\[].{0,20}[)\]]$|[ _](in )?(pct|percent|bps?)$", "", header.lower())
    if field := _FIELD_OF.get(key := plain(name)):
        if key == "balance":  # in a broker's file it is the cash
            return LAST, field
        return OWN if key in _OWN_NAMES else USUAL + (key in _SECOND_BEST), field
    key = bare(split_unit(header)[0])
    return _LIKELY_OF.get(key) or (LIKELY, _FIELD_OF.get(key, ""))
