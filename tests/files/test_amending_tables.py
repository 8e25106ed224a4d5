"""A table that names an existing underlying, account or member erases nothing, and a mistyped year expires nothing."""

import pytest

import marginwire
from marginwire_streams.formats.events import read_events
from marginwire_streams.formats.reading import Reading
from marginwire_streams.replay.files import Replay
from tests.support import events as e

BOOK = [
    *(e.member(credit_group="G"), e.lambda_(2, "G"), e.account(kind="customer"), e.curve()),
    *(e.underlying(kind="index", listed_shares=10_000, haircut=0.2), e.future(), e.price("EQNR", 100)),
    *(e.position("FUT", 10, 100), e.collateral(10, "EQNR")),
]


def replayed(folder, **tables):
    (folder / "book.jsonl").write_bytes(
        b"\n".join(e.raw(each | {"time": e.instant("09:30").isoformat()}) for each in BOOK)
    )
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    run = Replay([str(folder / name) for name in ("book.jsonl", *(f"{each}.csv" for each in tables))])
    return [each for outputs in run for each in e.as_dicts(outputs)]


@pytest.mark.parametrize(
    "table",
    [
        "underlying,price_range\nEQNR,12%\n",
        "underlying,currency,price_range,haircut\nEQNR,NOK,0.12,\n",
        "time,underlying,kind,currency,price_range\n2026-03-02T10:00+01:00,EQNR,index,NOK,0.12\n",
        "time,underlying,price_range\n2026-03-02T09:30+01:00,EQNR,0.12\n",
    ],
)
def test_a_row_changes_only_what_it_gives(tmp_path, table):
    members, accounts = "member,risk_coefficient\nM,1.5\n", "member,account,currency\nM,A,NOK\n"
    outputs = replayed(tmp_path, ranges=table, members=members, accounts=accounts)
    assert e.matching(outputs, "requirement")[-1]["total"] == "36000.00"
    assert e.matching(outputs, "cover")[-1]["collateral"] == "800.00"
    assert [(each["status"], each["threshold"]) for each in e.matching(outputs, "limit_breach")] == [("opened", 500)]
    assert e.matching(outputs, "notice") + e.matching(outputs, "reject") == []


def test_a_row_that_is_sent_alone_amends_and_assumes_no_kind_over_a_known_one(tmp_path):
    (tmp_path / "ranges.csv").write_text("underlying,currency,price_range\nEQNR,NOK,0.12\nDNB,NOK,0.2\n")
    house, reading = e.House(*BOOK), Reading(as_of=e.instant("10:00"), defaults={"haircut": "0.5"})
    house.send(
        *(each.raw for _, each in read_events([str(tmp_path / "ranges.csv")], reading, is_whole=False)), at="10:00"
    )
    known = [each.definition for each in house.engine.state.market.listings.values()]
    assert [(each.kind, each.price_range, each.haircut) for each in known] == [
        ("index", 0.12, 0.2),
        ("stock", 0.2, 0.5),
    ]


def test_a_partial_row_for_what_no_file_defines_stops_the_command(tmp_path):
    (tmp_path / "ranges.csv").write_text("underlying,price_range\nEQNR,12%\n")
    with pytest.raises(marginwire.Error, match="`currency` for EQNR"):
        marginwire.load(tmp_path / "ranges.csv")


def test_a_row_with_a_mistyped_year_is_rejected(tmp_path):
    rows = [f"{year}-03-02T10:0{n}+01:00,EQNR,{101 + n}" for n, year in enumerate((2026, 2027, 2026, 2062, 2026))]
    outputs = replayed(tmp_path, prices="\n".join(["time,instrument,price", *rows]))
    rejects = [(each["source"]["line"], "check its year" in each["reason"]) for each in e.matching(outputs, "reject")]
    assert rejects == [(3, True), (5, True)]
    assert e.matching(outputs, "requirement")[-1]["clean_im"] == "10500.00"
