"""Four years of made-up daily history for the demo's underlyings and currencies, with one crisis in it."""

import csv
from datetime import date
from pathlib import Path

import numpy as np

from marginwire_streams.demo.reference_data import PER_EURO, UNDERLYINGS

DAYS = 1000
CRISIS = slice(400, 500)


def write_history(path: Path, seed: int, today: date) -> None:
    chance = np.random.default_rng(seed)
    days = np.busday_offset(np.datetime64(today), np.arange(-DAYS, 0), roll="backward")
    turbulence, market = np.ones(DAYS), chance.standard_t(6, DAYS)
    turbulence[CRISIS] = 2.2
    terms = {each.name: (each.opening_price, each.price_range / 14, -each.sell_off) for each in UNDERLYINGS}
    terms |= {f"EUR{currency}": (rate, 0.003, -0.3) for currency, rate in PER_EURO.items() if currency != "EUR"}
    columns = []
    for level, volatility, beta in terms.values():
        moves = volatility * turbulence * (beta * market + np.sqrt(1 - beta**2) * chance.standard_t(6, DAYS))
        columns.append(np.round(level * np.exp(np.cumsum(moves) - moves.sum()), 4))
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([["Date", *terms], *zip(days, *columns, strict=True)])
