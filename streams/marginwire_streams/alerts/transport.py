"""Faust's aiokafka driver, changed so that a committed offset never passes an alert that Kafka does not hold.

As it comes, Faust flushes before a commit, but gives up after 100 ms without progress and only logs a failed write. It
also acknowledges the events that it skips in a rebalance.
"""

import asyncio
import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from faust.transport.drivers import aiokafka
from faust.types import TP
from mode.threads import WorkerThread

# A subclass would otherwise log Faust's every step under our name, and at our level.
FAUST_LOG = logging.getLogger("faust")


class _Worker(WorkerThread):
    """In an outage the consumer's thread may be slow to end. Neither the event loop nor the exit may wait for it."""

    def start(self) -> None:
        self.daemon = True
        super().start()

    def run(self) -> None:
        with suppress(Exception, asyncio.CancelledError):  # the app has been told, and a traceback is not JSON
            super().run()

    def stop(self) -> None:
        pass


class _ConsumerThread(aiokafka.AIOKafkaConsumerThread):  # type: ignore[misc]
    logger = FAUST_LOG
    Worker = _Worker

    def on_crash(self, *_: Any) -> None:
        """Faust prints a traceback here, which would break the JSON log. It logs the crash as well."""


class _Wanted:
    """Stands in for a set of partitions, but is never empty: aiokafka takes an empty set to mean all of them."""

    def __init__(self, is_wanted: Callable[[TP], bool]) -> None:
        self._is_wanted = is_wanted

    def __contains__(self, tp: TP) -> bool:
        return self._is_wanted(tp)


class Consumer(aiokafka.Consumer):  # type: ignore[misc]
    logger = FAUST_LOG

    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    def abort(self) -> bool:
        """Cancel all that runs on the consumer's thread, which could else keep its partitions. True while it lives."""
        worker = self._thread._thread
        if worker is None or not worker.is_alive():
            return False
        with suppress(RuntimeError):  # its loop has just closed
            self._thread.thread_loop.call_soon_threadsafe(_cancel_tasks)
        return True

    async def _commit_tps(self, tps: Iterable[TP], start_new_transaction: bool) -> bool:
        """Commit what the app says is stored, in place of what Faust has acknowledged."""
        for unused in (self._acked, self._acked_index, self._gap):
            unused.clear()
        stored = await self.app.stored_offsets()
        offsets = {tp: offset for tp, offset in stored.items() if self._should_commit(tp, offset)}
        return bool(offsets and await self._commit_offsets(offsets, start_new_transaction))

    def resume_partitions(self, tps: Iterable[TP]) -> None:
        """Faust resumes the sources before it rewinds them and clears its queues, which could skip events."""
        super().resume_partitions(set(filter(self._may_read, tps)))

    async def _getmany(self, active_partitions: set[TP], timeout: float) -> Any:
        """Pausing can empty the set during a fetch. Faust would then be given paused records, and throw them away."""
        records = await super()._getmany(_Wanted(lambda tp: tp in active_partitions and self._may_read(tp)), timeout)
        with suppress(AssertionError, AttributeError):  # a rebalance on the consumer's thread has taken one away
            answered = self._thread._consumer.last_poll_timestamp
            self.app.note_fetch({tp: (answered(tp) or 0) / 1000 for tp in tuple(active_partitions)})
        return records

    def _may_read(self, tp: TP) -> bool:
        return bool(tp.topic in self.app.tables.changelog_topics or self.app.is_ready)


def _cancel_tasks() -> None:
    asyncio.get_running_loop().set_exception_handler(lambda *_: None)
    for task in asyncio.all_tasks():
        task.cancel()


class Transport(aiokafka.Transport):  # type: ignore[misc]
    Consumer = Consumer
