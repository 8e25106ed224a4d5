"""Nobody is overdue on a call that they paid in time or could not have seen."""

import math

import pytest

from marginwire_schemas.journal import Step, Visibility
from tests.support import events as e


class Service(e.House):
    """A shard on the wall clock. Its margin is 10,000 once it has traded, and a call is due in an hour."""

    def __init__(self):
        super().__init__(*e.basics(), e.future(), e.price("EQNR", 100), e.settings(stale_minutes=1e6), at="09:00")
        self._committed = 0, 0.0

    def at(self, clock, *events, written=None, is_published=True, payments_until=None, partial=False):
        self.now = e.instant(clock)
        written = e.instant(written or clock).timestamp()
        blocked = e.instant(payments_until).timestamp() if payments_until else math.inf
        entries, visibility = list(map(self._entry, events)), Visibility(written, *self._committed, blocked)
        self.step(Step(self.now.timestamp(), entries, partial=partial, visibility=visibility))
        if is_published:
            self.publish(written)
        self.published += e.as_dicts(self.engine.end_round())
        self.engine = type(self.engine).restore(self.engine.snapshot())

    def publish(self, time):
        self._committed = self.engine.sequence, time

    def calls(self):
        oslo = e.instant("09:00").tzinfo
        return [
            (each["status"], *(e.instant(each[name]).astimezone(oslo).strftime("%H:%M") for name in ("time", "due")))
            for each in self.outputs("margin_call")
        ]


TRADE = e.trade("FUT", 10, 100)


@pytest.fixture
def service():
    return Service()


def test_call_that_is_published_at_once_falls_overdue_on_time(service):
    service.at("10:00", TRADE)
    service.at("10:01")
    service.at("11:30")
    assert service.calls() == [("issued", "10:00", "11:00"), ("overdue", "11:00", "11:00")]
    assert service.outputs("notice", kind="call_extended") == []


def test_call_from_an_outage_of_the_sequencer_has_its_whole_hour_from_when_it_was_written(service):
    service.at("10:00", TRADE, written="13:00")
    service.at("13:00")
    service.at("14:30")
    assert service.calls() == [("issued", "10:00", "14:00"), ("overdue", "14:00", "14:00")]


def test_call_from_an_outage_of_the_shard_has_its_whole_hour_from_when_it_was_published(service):
    service.at("10:00", TRADE, is_published=False)
    service.at("12:00", is_published=False)
    service.publish(e.instant("13:00").timestamp())
    service.at("13:01")
    service.at("14:30")
    assert service.calls() == [("issued", "10:00", "11:00"), ("overdue", "14:00", "14:00")]
    [notice] = service.outputs("notice", kind="call_extended")
    assert (notice["member"], "10800 seconds late" in notice["message"]) == ("M", True)


def test_call_that_was_seen_before_an_outage_keeps_its_deadline(service):
    service.at("10:00", TRADE)
    service.at("13:00")
    assert service.calls() == [("issued", "10:00", "11:00"), ("overdue", "11:00", "11:00")]


def test_member_who_paid_the_call_it_saw_is_given_time_for_an_increase_that_it_did_not(service):
    service.at("10:00", TRADE)
    service.at("10:30", TRADE, TRADE, written="13:00", is_published=False)
    service.at("10:40", e.collateral(10_000), written="13:00", is_published=False)
    service.at("12:59", written="13:00")
    service.at("13:01")
    service.at("14:00")
    assert service.calls() == [
        ("issued", "10:00", "11:00"),
        ("increased", "10:30", "11:00"),
        ("overdue", "13:30", "13:30"),
    ]


@pytest.mark.parametrize(("paid_at", "statuses"), [("10:59", ["met"]), ("11:01", ["overdue", "met"])])
def test_payment_that_was_stuck_behind_an_open_transaction_counts_from_when_kafka_took_it(service, paid_at, statuses):
    service.at("10:00", TRADE)
    service.at("11:10", payments_until="10:58")
    assert service.statuses("margin_call") == ["issued"]
    service.at(paid_at, e.collateral(10_000), written="11:11")
    assert service.statuses("margin_call") == ["issued", *statuses]


@pytest.mark.parametrize("cure", [e.collateral(10_000), e.trade("FUT", -10, 100), e.price("EQNR", 120)])
def test_call_that_was_met_within_a_backlog_is_not_left_to_a_later_deficit(service, cure):
    service.at("10:00", TRADE)
    service.at("10:20")
    service.at("10:20", cure, written="13:00", partial=True)
    service.at("10:20:02", e.trade("FUT", 10, 120), written="13:00", partial=True)
    service.at("13:00")
    assert service.statuses("margin_call") == ["issued", "met", "issued"]
    assert service.calls()[-1][2] == "14:00"


def test_deficit_of_a_few_minutes_within_a_backlog_is_published(service):
    service.at("10:00", TRADE, written="13:00", partial=True)
    service.at("10:02", e.trade("FUT", -10, 100), written="13:00", partial=True)
    service.at("13:00")
    assert [each[:2] for each in service.calls()] == [("issued", "10:00"), ("met", "10:02")]


def test_parts_of_one_instant_are_not_checked_apart(service):
    service.at("10:00", TRADE, partial=True)
    service.at("10:00", e.collateral(10_000))
    assert service.calls() == []
