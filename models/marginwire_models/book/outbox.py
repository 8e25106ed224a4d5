"""The shard's clock and its numbered stream of outputs."""

from collections.abc import Sequence

from marginwire_schemas.fields import time_text
from marginwire_schemas.outputs import Notice, Output, Severity


class Outbox:
    def __init__(self, shard: int) -> None:
        self.shard = shard
        self.sequence = 0
        self.undrained: list[Output] = []
        self.set_clock(0.0)

    def set_clock(self, clock: float) -> None:
        self.clock = clock
        self._time = time_text(clock)
        self._second = int(clock)

    @property
    def speaks_for_house(self) -> bool:
        """Every shard sees the market's events; one reports on them."""
        return self.shard == 0

    def next_id(self) -> str:
        # With the second in it, a service that is set up anew cannot repeat an id that consumers remember.
        return f"{self._second}-{self.shard}-{self.sequence + 1}"

    def publish(self, output: Output) -> None:
        output.id = output.id or self.next_id()
        self.sequence += 1
        output.time, output.shard, output.sequence = self._time, self.shard, self.sequence
        self.undrained.append(output)

    def tell_house(self, kind: str, severity: Severity, message: str) -> None:
        """A notice that every shard would give alike."""
        if self.speaks_for_house:
            self.publish(Notice(None, kind, severity, message))

    def publish_all(self, outputs: Sequence[Output]) -> None:
        """The same for the many that have no id of their own."""
        time, shard, prefix = self._time, self.shard, f"{self._second}-{self.shard}-"
        for sequence, output in enumerate(outputs, self.sequence + 1):
            output.time, output.id, output.shard, output.sequence = time, f"{prefix}{sequence}", shard, sequence
        self.sequence += len(outputs)
        self.undrained += outputs

    def drain(self) -> list[Output]:
        outputs, self.undrained = self.undrained, []
        return outputs
