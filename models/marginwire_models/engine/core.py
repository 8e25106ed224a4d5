"""One shard's state, and what a step does to it. `Engine` stands around it, and contains its bugs."""

from typing import Self

import numpy as np

from marginwire_models.clearing.close import notice_missed_close
from marginwire_models.clearing.window import begin_day
from marginwire_models.engine import snapshot, timeline
from marginwire_models.engine.intake import Intake
from marginwire_models.engine.publisher import Publisher
from marginwire_models.engine.stored import Stored
from marginwire_models.engine.uncharged import tell_uncharged
from marginwire_models.market.faults import FaultIn
from marginwire_models.numerics.arrays import Slots
from marginwire_models.otc.state import State
from marginwire_schemas.journal import Step
from marginwire_schemas.outputs import Notice


class Core:
    def __init__(self, shard: int, *, quiet: bool) -> None:
        self.state = State(shard)
        self.intake = Intake(self.state)
        self.publisher = Publisher(self.state, quiet=quiet)
        self.is_inside_step = False

    def snapshot_parts(self) -> list[memoryview]:
        return snapshot.to_parts(self.state, self.intake, self.publisher, is_inside_step=self.is_inside_step)

    @classmethod
    def restore(cls, data: bytes | list[memoryview], *, quiet: bool) -> Self:
        return cls.loaded(_read(data), quiet=quiet).margined(data)

    def margined(self, data: bytes | list[memoryview]) -> Self:
        """Call once it is loaded, with a snapshot of it."""
        try:
            if not self.is_inside_step:
                self.state.remargin()
        except FaultIn:  # the next step meets it again, and can contain it
            return self.loaded(_read(data), quiet=self.publisher.quiet)
        return self

    @classmethod
    def loaded(cls, stored: Stored, *, quiet: bool) -> Self:
        core = cls(stored.shard, quiet=quiet)
        snapshot.load(stored, core.state, core.intake, core.publisher)
        core.is_inside_step = stored.is_inside_step
        return core

    def run(self, step: Step) -> None:
        state = self.state
        state.calls.follow(step, state.market.house)
        if self.is_inside_step and step.clock > max(state.clock, state.calls.check_by):
            self._conclude(step.thinned)
        while (due := self.next_due()) < max(step.clock, state.clock):
            state.set_clock(due)
            self._conclude(step.thinned)
        state.set_clock(step.clock)
        if state.clock >= state.trades.next_forgetting:
            begin_day(state)
        self.intake.apply_announced()
        for alarm in step.alarms:
            state.outbox.publish(Notice(None, alarm.kind, alarm.severity, alarm.message))
        self.intake.accept_all(step.entries)
        self.is_inside_step = step.partial
        if not step.partial:
            self._conclude(step.thinned)
            notice_missed_close(state)

    def next_due(self) -> float:
        state = self.state
        announced = self.intake.announced.next_due
        return min(state.calls.next_due(), state.position_limits.next_due(), timeline.next_due(state), announced)

    def _conclude(self, thinned: bool) -> None:
        """Do what has fallen due, after the events of the same instant; then margins, limits, calls and figures."""
        state, margin_slots = self.state, list[Slots]()
        while not margin_slots or self.next_due() <= state.clock:
            self.intake.apply_announced()
            timeline.catch_up(state)
            while state.calls.next_due() <= state.clock:
                state.calls.fire()
            margin_slots.append(self._check_cover())
        self._publish(margin_slots, thinned)

    def evaluate(self, thinned: bool) -> None:
        """Margins, limits, calls and figures in the middle of a step, to see whether they can be had."""
        self._publish([self._check_cover()], thinned)

    def _check_cover(self) -> Slots:
        state = self.state
        state.remargin()
        state.position_limits.ask_for_proofs()
        margin_slots = state.accounts.margin_changed.drain()
        state.calls.check(margin_slots, state.market.house)
        return margin_slots

    def _publish(self, margin_slots: list[Slots], thinned: bool) -> None:
        self.publisher.publish(_joined(self.state.recomputed), _joined(margin_slots), thinned=thinned)
        self.state.recomputed.clear()
        if self.state.accounts.has_untold:
            tell_uncharged(self.state)


def _read(data: bytes | list[memoryview]) -> Stored:
    return snapshot.read(data if isinstance(data, bytes) else b"".join(data))


def _joined(parts: list[Slots]) -> Slots:
    return parts[0] if len(parts) == 1 else np.unique(np.concatenate(parts))
