"""Doing a round of steps again after a bug struck in it, without the events that bring the bug out.

Every attempt starts from a snapshot, so no half-done work survives, and the result depends only on the state before the
round and on the round's steps. Whoever replays the journal comes to the same.
"""

import logging
import traceback
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from marginwire_models.engine import omissions
from marginwire_models.engine.core import Core
from marginwire_models.engine.intake import Faulty
from marginwire_models.market.faults import FaultIn, Part
from marginwire_schemas.journal import Entry, Step

log = logging.getLogger(__name__)


class Suspension(NamedTuple):
    part: Part
    name: str
    fault: str


def _causes(error: BaseException) -> list[BaseException]:
    """Outermost first."""
    return [error, *_causes(error.__cause__)] if isinstance(error, FaultIn) and error.__cause__ else [error]


def is_a_bug(error: Exception) -> bool:
    """As against what this machine lacks just now, which a replay would not meet."""
    return not isinstance(_causes(error)[-1], MemoryError | OSError)


def _reported(error: Exception) -> str:
    """Only its type goes into events: its text may hold an address, which differs from run to run."""
    cause = _causes(error)[-1]
    frames = reversed(traceback.extract_tb(cause.__traceback__)[-5:])
    where = ", from ".join(f"{each.name} in {Path(each.filename).name}:{each.lineno}" for each in frames)
    log.error("a fault in the engine: %r in %s", cause, where)
    return type(cause).__name__


class Containment:
    def __init__(self, start: Core, steps: list[Step]) -> None:
        self._start, self._quiet, self._steps = start.snapshot_parts(), start.publisher.quiet, steps
        self._suspensions: list[Suspension] = []
        self._faulty: dict[int, Entry] = {}  # by the identity of the entry that it stands in for

    def redo(self) -> Core:
        """Raises the bug's exception if it lies in what no shard can do without, such as adding up an account."""
        one_by_one = self._search()
        try:
            core = self._suspend(self._start, self._suspensions)
            for step in self._steps:
                core.run(self._cleaned(step))
        except Exception as error:  # it takes several events together
            if not is_a_bug(error):
                raise
            _reported(error)
            return one_by_one
        return core

    def _cleaned(self, step: Step) -> Step:
        return replace(step, entries=[self._faulty.get(id(entry), entry) for entry in step.entries])

    def _suspend(self, saved: list[memoryview], suspensions: list[Suspension]) -> Core:
        core = Core.restore(saved, quiet=self._quiet)
        for suspension in suspensions:
            if suspension.part == "held":
                core.intake.set_held_aside(suspension.name, suspension.fault)
            else:
                omissions.suspend(core.state, *suspension)
        core.is_inside_step |= bool(suspensions)
        return Core.restore(core.snapshot_parts(), quiet=self._quiet) if suspensions else core

    def _search(self) -> Core:
        """Margin after the clock's every move and after each event. What fails then is to blame."""
        probes = [probe for step in self._steps for probe in _probes(step)]
        core, saved, saved_at, at = self._suspend(self._start, []), self._start, 0, 0
        while at < len(probes):
            try:
                self._probe(core, probes[at])
                at += 1
            except Exception as error:
                if not is_a_bug(error):
                    raise
                suspensions = self._blame(probes[at], error)
                core = Core.restore(saved, quiet=self._quiet)
                for probe in probes[saved_at:at]:
                    self._probe(core, probe)
                core = self._suspend(core.snapshot_parts(), suspensions)
                saved, saved_at = core.snapshot_parts(), at
        return core

    def _probe(self, core: Core, probe: Step) -> None:
        core.run(self._cleaned(probe))
        if probe.partial:
            core.evaluate(probe.thinned)

    def _blame(self, probe: Step, error: Exception) -> list[Suspension]:
        parts = [(each.part, each.name) for each in _causes(error) if isinstance(each, FaultIn)]
        parts = [each for each in parts if each[0] == "held"] or parts
        is_of_a_held_event = bool(parts) and parts[-1][0] == "held"
        if probe.entries and not is_of_a_held_event and id(entry := probe.entries[0]) not in self._faulty:
            place = entry.origin, entry.partition, entry.offset
            self._faulty[id(entry)] = Faulty(entry.raw, *place, _reported(error), entry.original)
            return []
        if not parts or (not is_of_a_held_event and any(each[:2] == parts[-1] for each in self._suspensions)):
            raise error
        self._suspensions.append(Suspension(*parts[-1], _reported(error)))
        return self._suspensions[-1:]


def _probes(step: Step) -> list[Step]:
    """The step in its smallest parts: the clock's move, each event, and its end."""
    empty = replace(step, entries=[], partial=True, alarms=[])
    each_event = (replace(empty, entries=[entry]) for entry in step.entries)
    return [replace(empty, alarms=step.alarms), *each_event, *([] if step.partial else [replace(empty, partial=False)])]
