"""`marginwire`, able to kill or freeze itself at a chosen point. Roles are spawned, so they import this module too.

A file named ROLE.POINT in $FAULT_TRAPS holds a signal's number. The first worker to reach that point renames it to
ROLE.POINT.GROUP, which proves that the fault fired, and sends the signal to its own process group.

`reshard` always dies just before it commits its last transaction.

$FAULT_PLANT names a mistake from `plants` to make, so that a test can show that it is noticed.
"""

import multiprocessing
import os
import signal
import sys
import time
from pathlib import Path

ROLE = multiprocessing.current_process().name
COMMIT_STEPS = ("begin", "produce", "send_offsets", "commit")


def spring(point, first=lambda: None):
    trap = Path(os.environ["FAULT_TRAPS"], f"{ROLE}.{point}")
    if trap.exists():
        first()
        try:
            sprung = trap.rename(f"{trap}.{os.getpgrp()}")
        except FileNotFoundError:  # another worker was first
            return
        os.killpg(os.getpgrp(), int(sprung.read_text()))


def trap_commits():
    from marginwire_streams.kafka.transactions import Transactions

    commit = Transactions.commit

    def noting_stakes(self, records, offsets, group):
        # A fault in an empty transaction would prove nothing, and the sequencer's always has its own offset.
        self.has_stakes = bool(records) and len(offsets) > (ROLE == "sequencer")
        return commit(self, records, offsets, group)

    def trapped(name):
        step = getattr(Transactions, f"_{name}")

        def step_then_spring(self, *arguments):
            step(self, *arguments)
            if self.has_stakes:
                spring(name, lambda: self._producer.flush(2))  # so that the broker holds what must not count

        return step_then_spring

    Transactions.commit = noting_stakes
    for name in COMMIT_STEPS:
        setattr(Transactions, f"_{name}", trapped(name))


def trap_snapshots():
    from marginwire_streams.journal import snapshots

    chunks_of, snapshots.CHUNK_BYTES = snapshots.chunks_of, 50_000

    def interrupted(journal_offset, state):
        for number, chunk in enumerate(chunks_of(journal_offset, state)):
            if number == 1:
                spring("snapshot", lambda: time.sleep(0.5))  # for the first chunk to arrive
            yield chunk

    snapshots.chunks_of = interrupted


def trap_recovery():
    from marginwire_streams.shard import worker

    recover = worker.recover

    def spring_then_recover(*arguments):
        spring("recovery")
        return recover(*arguments)

    worker.recover = spring_then_recover


def trap_switch():
    from marginwire_streams.kafka.transactions import Transactions
    from marginwire_streams.reshard.reshard import _Move

    switch = _Move.switch

    def die(self):
        self._producer.flush(10)
        os.kill(os.getpid(), signal.SIGKILL)

    def switch_without_committing(*arguments):
        Transactions._commit = die
        switch(*arguments)

    _Move.switch = switch_without_committing


if sys.argv[1:2] == ["reshard"]:
    trap_switch()
if ROLE in ("sequencer", "shard"):
    trap_commits()
if ROLE == "shard":
    trap_snapshots()
    trap_recovery()
if plant := os.environ.get("FAULT_PLANT"):
    from tests.faults import plants

    getattr(plants, plant)()
if __name__ == "__main__":
    from marginwire_streams.cli import main

    main()
