import pytest

from marginwire_schemas.codec import decode, encode
from marginwire_schemas.inputs.amendments import Amendment
from marginwire_schemas.journal import UnreadableJournal, decode_steps, encode_steps
from tests.support import events as e
from tests.support.histories import history, steps

TRADE = e.trade("FUT", 10, 99.5, trade_id="7", time="09:30")


@pytest.mark.parametrize(
    "variant",
    [
        TRADE | {"quantity": "10", "price": "99.5"},
        TRADE | {"trade_id": 7},
        TRADE | {"revision": None},
        TRADE | {"time": "2026-03-02T08:30:00Z"},
        TRADE | {"time": "2026-03-02T09:30+01:00"},
        b"\xef\xbb\xbf" + e.raw(TRADE) + b"\r\n",
    ],
)
def test_a_harmless_variation_decodes_to_the_same_event(variant):
    assert decode(e.raw(variant)) == decode(e.raw(TRADE))


def test_unknown_fields_are_named_and_left_out_at_any_level():
    dividend = {"ex_date": "2026-05-01", "pay_date": "2026-05-08", "amount": 2}
    plain = e.underlying(dividends=[dividend], time="09:30")
    event, unknown = decode(e.raw(plain | {"dividends": [dividend | {"tax": 1}], "hair_cut": 0.2}))
    assert event == decode(e.raw(plain))[0]
    assert set(unknown) == {"tax", "hair_cut"}


def test_events_survive_encoding_and_decoding():
    events = [decode(e.raw(each))[0] for batch in history(1, 300) for each in batch.records if isinstance(each, dict)]
    events = [each for each in events if not isinstance(each, Amendment)]  # they are kept as they were sent
    assert [decode(encode(event))[0] for event in events] == events


def test_steps_survive_the_journal():
    journal = steps(history(1), thinned=True)
    assert decode_steps(encode_steps(journal)) == journal


@pytest.mark.parametrize(
    "record", [b"", b"\x02\x90", encode_steps(steps(history(1)))[:-3]], ids=["empty", "later", "cut"]
)
def test_a_journal_record_that_cannot_be_read_is_refused(record):
    with pytest.raises(UnreadableJournal):
        decode_steps(record)
