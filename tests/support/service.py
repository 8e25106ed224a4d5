"""The real command, run as users run it, and its topics as a plain consumer reads them."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path

from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from marginwire_schemas.codec import INPUT_BY_TYPE
from marginwire_schemas.outputs import OUTPUT_TOPICS
from tests.support.forked import Forked, run_forked

ROOT = Path(__file__).resolve().parents[2]
COMMAND = (sys.executable, "-m", "marginwire_streams")
EXAMPLE = ROOT / "examples" / "day.jsonl"


def marginwire(*arguments, stdin=None, env=None, timeout=180, command=COMMAND):
    return run_forked([*command, *map(str, arguments)], stdin, os.environ | (env or {}), ROOT, timeout)


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def wait_until(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.05)
    return result


class Worker:
    """One `marginwire serve`, in a process group of its own."""

    def __init__(self, brokers, prefix, *arguments, roles="sequencer,shard", env=None, command=COMMAND):
        options = ["--brokers", brokers, "--prefix", prefix, "--http", "127.0.0.1:0", "--roles", roles]
        self.start(["serve", *options, *arguments], env, command)

    def start(self, arguments, env, command=COMMAND):
        self._log = tempfile.NamedTemporaryFile("a+", suffix=".log")  # noqa: SIM115
        self.process = self._launch([*command, *map(str, arguments)], os.environ | (env or {}))

    def _launch(self, command, env):
        return Forked(command, env, ROOT, (os.devnull, self._log.name, self._log.name))

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.kill()
        if failure:
            print(self.log[-6000:])

    @property
    def log(self):
        return Path(self._log.name).read_text()

    def logged(self, text):
        lines = self.log.split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith("{") and text in line]

    @property
    def address(self):
        return wait_until(lambda: self._alive() and self.logged("listening on"), "the HTTP address")[0]["http"]

    def _alive(self):
        assert self.process.poll() is None, self.log[-3000:]
        return True

    def get(self, path, headers=None):
        request = urllib.request.Request(self.address + path.lstrip("/"), headers=headers or {})
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def ready(self):
        wait_until(lambda: self.get("/readyz")[0] == 200, "the worker to be ready", 180)
        return self

    def stop(self, seconds=60):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(seconds)

    def signal_all(self, number):
        if self.process.poll() is None:
            os.killpg(self.process.pid, number)

    def kill(self):
        self.signal_all(signal.SIGKILL)
        self.process.wait(30)


class NewWorker(Worker):
    """In a new interpreter, just as users start it."""

    def _launch(self, command, env):
        output = {"stdout": self._log, "stderr": subprocess.STDOUT}
        return subprocess.Popen(command, **output, env=env, start_new_session=True, cwd=ROOT)


def produce(brokers, prefix, events, settings=None):
    """As any producer might: no key, no header. An event is a dict, or (topic, bytes)."""
    producer = Producer({"bootstrap.servers": brokers, "enable.idempotence": True} | (settings or {}))
    for event in events:
        topic, value = event if isinstance(event, tuple) else (INPUT_BY_TYPE[event["type"]].topic, json.dumps(event))
        producer.produce(prefix + topic, value)
    assert producer.flush(60) == 0


def delete_before(brokers, topic, partition, offset=OFFSET_END):
    """What retention does."""
    admin = AdminClient({"bootstrap.servers": brokers})
    for future in admin.delete_records([TopicPartition(topic, partition, offset)]).values():
        future.result(30)


class Outputs:
    """Everything on the output topics so far, as a read_committed consumer sees it."""

    def __init__(self, brokers, prefix, topics=OUTPUT_TOPICS, settings=None):
        base = {"bootstrap.servers": brokers, "group.id": "test", "enable.auto.commit": False, "log_level": 2}
        self.consumer = Consumer(
            base | {"isolation.level": "read_committed", "fetch.wait.max.ms": 50} | (settings or {})
        )
        names = [prefix + topic for topic in topics]
        wait_until(lambda: set(names) <= self.consumer.list_topics(timeout=30).topics.keys(), "the output topics")
        known = self.consumer.list_topics(timeout=30).topics
        self.consumer.assign([TopicPartition(n, p, OFFSET_BEGINNING) for n in names for p in known[n].partitions])
        self.events = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.consumer.close()

    def poll(self):
        self.events += [json.loads(each.value()) for each in self.consumer.consume(50_000, 0.05) if not each.error()]
        return self.events

    def matching(self, **fields):
        found = [event for event in self.poll() if fields.items() <= event.items()]
        return sorted(found, key=lambda event: (event["shard"], event["sequence"]))

    def wait_for(self, count=1, **fields):
        wait_until(lambda: len(self.matching(**fields)) >= count, lambda: f"{count} of {fields}: {self.events[-5:]}")
        return self.matching(**fields)


def content(event):
    """An output without what depends on the number of shards or on where its input came from."""
    numbering = {"id", "shard", "sequence", "call_id", "breach_id", "source"}
    return {name: value for name, value in event.items() if name not in numbering}


def final_requirements(events):
    requirements = sorted((each for each in events if each["type"] == "requirement"), key=lambda each: each["sequence"])
    return {(each["member"], each["account"]): content(each) for each in requirements}
