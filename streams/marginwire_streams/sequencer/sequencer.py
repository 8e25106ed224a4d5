"""The sequencer: input topics to the journal, in one transaction with their offsets.

One is at work and the others stand by, since two would interleave differently in each shard's journal. The one at work
is whichever member of the group Kafka has given the first partition of the layout topic. Every transaction carries that
partition's offset, so Kafka refuses it from any other, and a successor waits until it has ended.
"""

import logging
import math
import time

import msgspec
from prometheus_client import Counter, Gauge

from marginwire_schemas.fields import time_text
from marginwire_schemas.journal import Alarm, Entry, Step, Visibility
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.journal.records import INPUT_TIME_HEADER
from marginwire_streams.kafka.group import Committed, Group, Partition
from marginwire_streams.kafka.layout import LAYOUT, require_shards
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.topics import JOURNAL
from marginwire_streams.kafka.transactions import Record, Transactions
from marginwire_streams.role.settings import Settings
from marginwire_streams.role.status import Role
from marginwire_streams.sequencer.inputs import BATCH_RECORDS, Inputs
from marginwire_streams.sequencer.lookout import Lookout
from marginwire_streams.sequencer.merge import Arrival
from marginwire_streams.sequencer.pacing import LOOK_SECONDS, Pacing
from marginwire_streams.sequencer.records import (
    event_time_steps,
    journal_records,
    split_by_shard,
    wall_clock_steps,
)
from marginwire_streams.sequencer.sent_order import Run, SentOrder

GROUP = "sequencer"
HEARTBEAT_SECONDS = 0.5
UNFINISHED_STEP_SECONDS = 3.0  # to wait for the rest of a step whose sender may have died
RENEW_SECONDS = 600  # Kafka expires the offsets of topics that a group does not subscribe to, unless they are renewed
OUTAGE_SECONDS = 15  # longer than a standby takes to step in
LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "critical": logging.CRITICAL}

log = logging.getLogger(__name__)


class Handover(msgspec.Struct):
    """What the next sequencer needs to know. It is stored with the layout topic's offset."""

    written: float = 0.0
    runs: list[Run] = []
    clock: float = 0.0
    event_clock: float = 0.0


class Sequencer:
    def __init__(self, settings: Settings, role: Role) -> None:
        assert settings.shards is not None
        self._cluster, self._shards, self._role = settings.cluster, settings.shards, role
        self._on_wall_clock, self._baton = settings.clock == "wall", (self._cluster.topic(LAYOUT), 0)
        self._is_at_work = self._step_is_open = False
        self._order, self._lookout, self._alarms = SentOrder([]), Lookout(0.0), list[Alarm]()
        self._committed: dict[Partition, int] = {}
        self._written_at = self._renewed_at = self._last_written = self._clock = 0.0
        self._inputs = Inputs(self._cluster, role.retries, settings.hold_seconds, self._tell)
        self._pacing = Pacing(self._cluster, self._shards, role)
        self._transactions = Transactions(self._cluster, GROUP, role.retries)
        # Release 0.1 shares the input among its sequencers by another assignor, so Kafka never admits both at once.
        self._group = Group(
            self._cluster,
            GROUP,
            [LAYOUT],
            role.retries,
            on_assign=lambda committed: dict.fromkeys(committed, 0),
            on_revoke=self._give_up,
            on_lost=self._give_up,
            on_expired=lambda partition: None,
        )
        self._export_metrics()

    def _export_metrics(self) -> None:
        registry = self._role.registry
        self._role.export_commit_age()
        self._events = Counter("marginwire_input_events", "Input records journalled", registry=registry)
        self._gaps = Counter("marginwire_input_gaps", "Times that input expired unread", registry=registry)
        self._lag = Gauge("marginwire_input_lag_records", "Input offsets not yet journalled", registry=registry)
        self._blocked = Gauge(
            "marginwire_blocked_partitions", "Input partitions passed over for an open transaction", registry=registry
        )
        active = Gauge("marginwire_sequencer_active", "1 on the sequencer at work, 0 on a standby", registry=registry)
        active.set_function(lambda: self._is_at_work)
        behind = Gauge("marginwire_clock_lag_seconds", "How far back the input is not all read", registry=registry)
        behind.set_function(lambda: max(time.time() - self._clock, 0) if self._is_at_work else 0)

    def run(self) -> None:
        try:
            while not self._role.stopping.is_set():
                self._group.take(1, 0 if self._is_at_work else 0.1)
                if self._baton in self._group.positions and not self._is_at_work:
                    self._start_work()
                if self._is_at_work and not self._turn():
                    self._stop_work()  # only Kafka knows what counts now, so start again from what it says
                    self._role.stopping.wait(0.05)
                else:
                    self._role.note_progress(ready=self._group.joined or self._group.is_shut_out)
        finally:
            self._group.close()

    def _start_work(self) -> None:
        committed = self._group.committed([self._baton, *self._inputs.partitions()])
        require_shards(self._cluster, self._shards, self._role.retries)
        note = committed.pop(self._baton)[1]
        if all(offset < 0 for offset, _ in committed.values()):
            self._refuse_if_offsets_were_lost()
        try:
            handover = msgspec.json.decode(note, type=Handover)
        except msgspec.DecodeError:  # a first start, or an operator has set the offsets
            handover = Handover()
        self._order, self._last_written = SentOrder(handover.runs), handover.written
        self._lookout = Lookout(handover.event_clock)
        # A partition's first start is committed too, so that input that expires after it is missed.
        self._committed = {each: offset for each, (offset, _) in committed.items()}
        self._inputs.start(
            {each: at if at >= 0 else self._inputs.first_kept(each) for each, at in self._committed.items()}
        )
        self._inputs.merge.journalled_until = handover.clock
        self._pacing.look(at_all=True)
        self._is_at_work, self._renewed_at, self._clock = True, -math.inf, self._clock or time.time()
        log.info("this sequencer is at work")

    def _give_up(self, partitions: list[Partition]) -> None:
        if self._baton in partitions:
            self._stop_work()
            self._clock = 0.0

    def _stop_work(self) -> None:
        self._inputs.stop()
        self._is_at_work = self._step_is_open = False
        self._alarms = [alarm for alarm in self._alarms if alarm.kind != "input_lost"]  # which is found again
        self._lag.set(0)
        self._blocked.set(0)

    def _refuse_if_offsets_were_lost(self) -> None:
        with Reader(self._cluster, self._role.retries) as reader:
            has_run = reader.bounds(JOURNAL, 0)[0] > 0 or next(reader.read(JOURNAL, 0), None) is not None
        if has_run:
            raise CannotRun(
                f"the journal has records, but the group {self._cluster.prefix}{GROUP} has lost its offsets, so the "
                "input would be read twice; see 'Lost offsets' in docs/operations.md"
            )

    def _tell(self, alarm: Alarm) -> None:
        log.log(LEVELS[alarm.severity], alarm.message)
        self._gaps.inc(alarm.kind == "input_lost")
        self._alarms = [*self._alarms[-99:], alarm]

    def _turn(self) -> bool:
        """False if a commit failed."""
        inputs, merge = self._inputs, self._inputs.merge
        if not merge.has_more:
            self._pacing.wait_for_a_shard(0 if inputs.lag() > BATCH_RECORDS else 0.15)
            fetched = inputs.fetch(LOOK_SECONDS if self._pacing.is_waiting or not merge.is_empty else 0.1)
            if not merge.is_empty or self._is_time_to_write() or time.time() - self._clock > HEARTBEAT_SECONDS:
                inputs.read_to_now(fetched)
        admitted = self._order.admit(merge.release(BATCH_RECORDS), merge.until)
        until = min([merge.until, *(queue[0][0][0] for queue in self._order.waiting.values())])
        self._clock = until or self._clock
        inputs.pause_those_far_ahead()
        self._lag.set(inputs.lag())
        self._blocked.set(sum(lane.is_passed_over for lane in merge.lanes.values()))
        admitted, entries = (admitted, []) if self._on_wall_clock else self._lookout.admit(admitted, until)
        return self._write(admitted, entries, until) if admitted or self._is_time_to_write() else True

    def _is_time_to_write(self) -> bool:
        """When the input is quiet the time still goes into the journal, so that deadlines fire."""
        quiet = time.monotonic() - self._written_at
        if self._step_is_open:
            return quiet > UNFINISHED_STEP_SECONDS
        if self._alarms or self._is_time_to_renew() or self._pacing.unended - self._pacing.busy():
            return True
        return self._on_wall_clock and quiet > HEARTBEAT_SECONDS

    def _is_time_to_renew(self) -> bool:
        return time.monotonic() - self._renewed_at > RENEW_SECONDS

    def _write(self, arrivals: list[Arrival], entries: list[Entry], until: float) -> bool:
        now, renews, self._written_at = time.time(), self._is_time_to_renew(), time.monotonic()
        if self._on_wall_clock:
            self._tell_of_outage(now)
            steps = wall_clock_steps(arrivals, until)
        else:
            steps = event_time_steps(entries, in_order=self._order.all_numbered)
            self._step_is_open = steps[-1].partial = (
                bool(arrivals) and self._order.all_numbered and self._order.step_goes_on
            )
        merge = self._inputs.merge
        journals = split_by_shard(
            steps, self._shards, (merge.journalled_until or now) if self._on_wall_clock else math.inf
        )
        clock = max(merge.journalled_until, until)
        journals[0][0].alarms = self._alarms
        headers = {INPUT_TIME_HEADER: str(int(arrivals[0][0] * 1000))} if arrivals else None
        positions = self._positions()
        offsets: Committed = {
            each: (at, "") for each, at in positions.items() if renews or at != self._committed.get(each)
        }
        handover = Handover(now, self._order.latest_runs(), clock, self._lookout.clock)
        offsets[self._baton] = 1, msgspec.json.encode(handover).decode()
        if not self._transactions.commit(self._records(journals, now, headers), offsets, self._group):
            return False
        self._committed, self._alarms, self._last_written, merge.journalled_until = positions, [], now, clock
        self._renewed_at = time.monotonic() if renews else self._renewed_at
        self._events.inc(len(arrivals))
        return True

    def _tell_of_outage(self, now: float) -> None:
        is_told = any(alarm.kind == "catching_up" for alarm in self._alarms)
        if self._last_written and now - self._last_written > OUTAGE_SECONDS and not is_told:
            message = (
                f"nothing was journalled from {time_text(round(self._last_written))} for "
                f"{now - self._last_written:.0f} seconds; the input, expiries and closes of that time follow in order"
            )
            self._tell(Alarm("catching_up", message, "warning"))

    def _positions(self) -> dict[Partition, int]:
        """Of the first record of each partition that is not admitted."""
        unreleased = {each: lane.first_unreleased for each, lane in self._inputs.merge.lanes.items()}
        waiting = [message for _, message in self._lookout.waiting] + [x[0][0][1] for x in self._order.waiting.values()]
        return unreleased | {(x.topic() or "", x.partition() or 0): x.offset() or 0 for x in reversed(waiting)}

    def _records(self, journals: list[list[Step]], now: float, headers: dict[str, str] | None) -> list[Record]:
        """On the events' own clock, their times alone say where a step ends."""
        busy, records, payments_until = self._pacing.busy(), list[Record](), self._inputs.merge.payments_until()
        self._pacing.unended = busy
        for shard, steps in enumerate(journals):
            steps[-1].partial |= shard in busy
            if self._on_wall_clock and not self._cluster.is_embedded:  # that one keeps no transactional offsets
                visibility = Visibility(now, *self._pacing.progress[shard], payments_until)
                for step in steps:
                    step.visibility = visibility
            *parts, last = journal_records(steps)
            note = self._pacing.note_end(shard) if self._on_wall_clock and not steps[-1].partial else None
            for record, callback in [*((part, None) for part in parts), (last, note)]:
                records.append((self._cluster.topic(JOURNAL), record, None, shard, callback, None, 0, headers))
        return records
