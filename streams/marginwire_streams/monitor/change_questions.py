"""Why a margin changed. Answering replays the journal, so it runs in a process of their own, at low priority."""

import asyncio
import multiprocessing
import os
import signal
import threading
from multiprocessing.connection import Connection

from marginwire_models.queries.breakdown import Row
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.replay.explain import change_in_journal
from marginwire_streams.web.guard import Refused

MOST_AT_ONCE = 2
LONGEST_SECONDS = 300


def _answer(pipe: Connection, cluster: Cluster, member: str, account: str, since: float, until: float) -> None:
    def end_with_the_monitor() -> None:
        pipe.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.nice(10)
    threading.Thread(target=end_with_the_monitor, daemon=True).start()
    try:
        pipe.send(change_in_journal(cluster, account, member, since, until))
    except CannotRun as error:
        pipe.send(str(error))


class ChangeQuestions:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._under_way = cluster, 0

    async def change(self, member: str, account: str, since: float, until: float) -> Row:
        if self._under_way >= MOST_AT_ONCE:
            raise Refused(429, "other questions about the past are being answered; try again shortly")
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(
            target=_answer, args=(theirs, self._cluster, member, account, since, until), daemon=True
        )
        process.start()
        theirs.close()
        self._under_way += 1
        try:
            async with asyncio.timeout(LONGEST_SECONDS):
                while not ours.poll():
                    await asyncio.sleep(0.05)
            answer: Row | str = ours.recv()
        except (TimeoutError, EOFError):
            raise Refused(503, "that could not be answered here; try `marginwire explain --brokers`") from None
        finally:
            self._under_way -= 1
            process.kill()
            ours.close()
        if isinstance(answer, str):
            raise Refused(400, answer)
        return answer
