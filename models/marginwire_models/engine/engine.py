"""One shard: a pure function from its journal's steps to outputs."""

import numpy as np

from marginwire_models.clearing.booking import forget_old_trades
from marginwire_models.clearing.close import notice_missed_close
from marginwire_models.engine import snapshot, timeline
from marginwire_models.engine.intake import Intake
from marginwire_models.engine.publisher import Publisher
from marginwire_models.numerics.arrays import Slots
from marginwire_models.otc.state import State
from marginwire_schemas.journal import Step
from marginwire_schemas.outputs import Notice, Output


class Engine:
    def __init__(self, shard: int = 0, *, quiet: bool = False) -> None:
        """A quiet engine counts its `requirement` and `cover` events, but does not make them."""
        self.state = State(shard)
        self.intake = Intake(self.state)
        self.publisher = Publisher(self.state, quiet=quiet)
        self.is_inside_step = False

    @property
    def sequence(self) -> int:
        return self.state.outbox.sequence

    @property
    def clock(self) -> float:
        return self.state.clock

    def keep_quiet(self) -> None:
        self.publisher.quiet = True

    def snapshot(self) -> bytes:
        return b"".join(self.snapshot_parts())

    def snapshot_parts(self) -> list[memoryview]:
        assert not self.is_inside_step, "a snapshot is taken between steps"
        return snapshot.to_parts(self.state, self.intake, self.publisher)

    @classmethod
    def restore(cls, data: bytes) -> "Engine":
        stored = snapshot.read(data)
        engine = cls(stored.shard)
        snapshot.load(stored, engine.state, engine.intake, engine.publisher)
        return engine

    def step(self, step: Step) -> list[Output]:
        state = self.state
        while (due := self.next_due()) < step.clock:
            state.set_clock(due)
            self._conclude(step.thinned)
        state.set_clock(step.clock)
        if state.clock >= state.trades.next_forgetting:
            forget_old_trades(state)
        for alarm in step.alarms:
            state.outbox.publish(Notice(None, alarm.kind, "critical", alarm.message))
        accept = self.intake.accept
        for entry in step.entries:
            accept(entry)
        self.is_inside_step = step.partial
        if not step.partial:
            self._conclude(step.thinned)
            notice_missed_close(state)
        return state.outbox.drain()

    def next_due(self) -> float:
        state = self.state
        return min(state.calls.next_due(), state.position_limits.next_due(), timeline.next_due(state))

    def _conclude(self, thinned: bool) -> None:
        """Do what has fallen due, after the events of the same instant; then margins, limits, calls and figures."""
        state, margin_slots = self.state, list[Slots]()
        while not margin_slots or self.next_due() <= state.clock:
            timeline.catch_up(state)
            while state.calls.next_due() <= state.clock:
                state.calls.fire()
            state.remargin()
            state.position_limits.ask_for_proofs()
            margin_slots.append(state.accounts.margin_changed.drain())
            state.calls.check(margin_slots[-1], state.market.house)
        self.publisher.publish(_joined(state.recomputed), _joined(margin_slots), thinned=thinned)
        state.recomputed.clear()


def _joined(parts: list[Slots]) -> Slots:
    return parts[0] if len(parts) == 1 else np.unique(np.concatenate(parts))
