"""With `--clock event`: a record far ahead of the clock waits a moment, so that those after it can show it up."""

from marginwire_models.engine.steps import own_time
from marginwire_models.engine.strays import FAR_SECONDS, LONGEST_RUN, STRAY, WITNESSES, is_stray
from marginwire_schemas.journal import Entry
from marginwire_streams.kafka.order import place_of
from marginwire_streams.sequencer.merge import Arrival
from marginwire_streams.sequencer.records import entries_of

WAIT_SECONDS = 5.0
OVERTAKING_SECONDS = 1.0  # by which a producer's record on one topic may pass its earlier one on another


class Lookout:
    def __init__(self, clock: float) -> None:
        self.clock = clock  # the latest time of any event that has been let through
        self.waiting: list[Arrival] = []

    def admit(self, arrivals: list[Arrival], until: float) -> tuple[list[Arrival], list[Entry]]:
        """Those that may be journalled, and their entries. All that Kafka took before `until` has been offered."""
        queue, self.waiting, entries = self.waiting + arrivals, [], list[Entry]()
        own = [entries_of([each]) for each in queue]  # a FIX message may give several, or none
        times = [max(filter(None, map(own_time, each)), default=0.0) for each in own]
        for place, ((taken, message), time) in enumerate(zip(queue, times, strict=True)):
            # `send` has checked the records that it numbers against their own file.
            if self.clock and time - self.clock > FAR_SECONDS and place_of(message) is None:
                following = _witnesses(queue[place : place + WITNESSES], times[place : place + WITNESSES])
                if is_stray(time, self.clock, following):
                    time = 0.0
                    for entry in own[place]:
                        entry.refusal = STRAY
                elif len(following) < LONGEST_RUN and until < taken + WAIT_SECONDS:
                    self.waiting = queue[place:]
                    return queue[:place], entries
            self.clock = max(self.clock, time)
            entries += own[place]
        return queue, entries


def _witnesses(arrivals: list[Arrival], times: list[float]) -> list[float]:
    """The times of those that follow the first, but for old ones that it may merely have overtaken."""
    (taken, message), *later = arrivals
    return [
        time
        for (at, other), time in zip(later, times[1:], strict=True)
        if time
        and (times[0] - time <= FAR_SECONDS or other.topic() == message.topic() or at > taken + OVERTAKING_SECONDS)
    ]
