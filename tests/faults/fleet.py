"""Some workers and their brokers, and what can be done to them. A fault's method returns only if it fired."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from marginwire_schemas.inputs import INPUT_TOPICS
from tests.faults.market import CALL_SECONDS, CLOSE_SECONDS, OPTION_SECONDS
from tests.support.service import COMMAND, Worker, marginwire, wait_until

SESSION_SECONDS = 3
TRANSACTION_SECONDS = 5
TIMEOUTS = {
    "MARGINWIRE_KAFKA_SESSION_TIMEOUT_MS": str(SESSION_SECONDS * 1000),
    "MARGINWIRE_KAFKA_TRANSACTION_TIMEOUT_MS": str(TRANSACTION_SECONDS * 1000),
}
SABOTEUR = (sys.executable, "-m", "tests.faults.saboteur")


def _is_frozen(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "T"
    return False


class Fleet:
    def __init__(self, kafka, prefix, observer, folder, chance, size=3, plant=""):
        self._size, self._plant, self._shards = size, plant, 4
        self.workers, self.everyone = [], []
        self._kafka, self._prefix, self._observer, self._folder, self._chance = kafka, prefix, observer, folder, chance

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for number, worker in enumerate(self.everyone):
            worker.kill()
            (self._folder / f"worker-{number}.log").write_text(worker.log)

    def _start(self):
        env = {
            "FAULT_TRAPS": str(self._folder),
            "FAULT_PLANT": self._plant,
        } | TIMEOUTS
        worker = Worker(self._kafka.address, self._prefix, "--snapshot-seconds", 0.1, env=env, command=SABOTEUR)
        self.workers.append(worker)
        self.everyone.append(worker)
        return worker

    def heal(self):
        while len(self.workers) > self._size:  # with more, one that joins might be given no shard
            self.leave()
        while len(self.workers) < self._size:
            self._start()
        for worker in self.workers:
            worker.ready()
        self.wait_for_progress()

    def wait_for_progress(self):
        """Until all input so far is journalled and processed. No worker may end by itself meanwhile."""
        self._wait_until_passed("sequencer", INPUT_TOPICS)
        self._wait_until_passed("shards", ["journal"])

    def _wait_until_passed(self, group, topics):
        """For as long as it keeps moving: on a busy machine, the backlog of an outage takes minutes."""
        ends, left = self._observer.ends(topics), None

        def has_moved():
            nonlocal left
            for worker in self.workers:
                assert worker.process.poll() is None, f"a worker ended by itself:\n{worker.log[-2000:]}"
            time.sleep(0.1)
            before, committed = left, self._observer.committed(group, ends)
            left = sum(max(end - committed[each], 0) for each, end in ends.items())
            return left != before

        while left != 0:
            wait_until(has_moved, f"the {group} to go on")

    def _trap(self, point, number):
        draft = self._folder / "draft"
        draft.write_text(str(int(number)))
        draft.rename(self._folder / point)
        if point == "shard.recovery":
            self._start()  # it is given a shard to recover
        [sprung] = wait_until(lambda: list(self._folder.glob(f"{point}.*")), f"a worker to reach {point}")
        [worker] = [each for each in self.workers if sprung.suffix == f".{each.process.pid}"]
        wait_until(lambda: worker.process.poll() or _is_frozen(worker.process.pid), "the signal to strike")
        sprung.unlink()
        return worker

    def kill(self, point=None):
        worker = self._trap(point, signal.SIGKILL) if point else self._chance.choice(self.workers)
        worker.kill()
        assert worker.process.returncode == -signal.SIGKILL
        self.workers.remove(worker)

    def freeze(self, point=None):
        """Until the others have taken over its work, which proves that its group has dropped it."""
        worker = self._trap(point, signal.SIGSTOP) if point else self._chance.choice(self.workers)
        worker.signal_all(signal.SIGSTOP)
        time.sleep(SESSION_SECONDS + 1)
        self.wait_for_progress()
        worker.signal_all(signal.SIGCONT)
        time.sleep(1)  # its last report of being ready is from before

    def stall(self, point):
        """Past the group's timeout but not the transaction's, so that only the group can refuse the commit."""
        worker = self._trap(point, signal.SIGSTOP)
        time.sleep(SESSION_SECONDS + 0.7)
        worker.signal_all(signal.SIGCONT)
        time.sleep(1)

    def join(self):
        self._start().ready()
        self.wait_for_progress()

    def leave(self):
        worker = self._chance.choice(self.workers)
        assert worker.stop() == 0, worker.log[-2000:]
        self.workers.remove(worker)

    def stop_across_a_close(self):
        """For long enough that closes, an expiry and calls' deadlines all fall within."""
        self.stop()
        time.sleep(max(CLOSE_SECONDS, OPTION_SECONDS, CALL_SECONDS) + 1)

    def crash_across_a_close(self):
        while self.workers:
            self.kill()
        time.sleep(max(CLOSE_SECONDS, OPTION_SECONDS, CALL_SECONDS) + 1)

    def reshard(self, how=None):
        """After a crash, while the input goes on.

        One attempt is killed once it has finished an old shard, and the next with its last transaction open. A third
        does the work, unless it is "abandoned".
        """
        while self.workers:
            self.kill()
        self._shards += 1
        where = ["--brokers", self._kafka.address, "--prefix", self._prefix]
        arguments, env = ["reshard", *where, "--shards", str(self._shards)], os.environ | TIMEOUTS
        with subprocess.Popen([*COMMAND, *arguments], env=env, stdout=subprocess.PIPE, text=True) as first:
            said = first.stdout.readline()
            first.kill()
        assert "shard 0 of" in said
        assert marginwire(*arguments, env=env, command=SABOTEUR).returncode == -signal.SIGKILL
        if how != "abandoned":
            third = marginwire(*arguments, env=env)
            assert third.returncode == 0, third.stderr

    def _node(self, which):
        if which == "transactions":
            return self._chance.choice(self._kafka.transaction_coordinators())
        if which in ("sequencer", "shards"):
            return self._kafka.group_coordinator(self._prefix + which)
        return self._kafka.leader_of(self._prefix + which, self._chance.randrange(4))

    def _without(self, node):
        """The service must go on while the node is away."""
        with self._observer.avoiding(node.address):
            self._kafka.wait_until_in_sync()
            self.wait_for_progress()

    def kill_leader(self, topic):
        node = self._node(topic)
        node.kill()
        self._without(node)
        self._kafka.start()

    kill_coordinator = kill_leader

    def freeze_broker(self, which):
        node = self._node(which)
        node.freeze()
        self._without(node)
        node.thaw()
        self._kafka.wait_until_in_sync()

    def restart_broker(self):
        self._chance.choice(self._kafka.nodes).restart()
        self._kafka.wait_until_in_sync()

    def stop(self):
        for worker in self.workers:
            worker.process.terminate()
        while self.workers:
            worker = self.workers.pop()
            assert worker.process.wait(60) == 0, worker.log[-2000:]
