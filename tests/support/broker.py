"""A real single-node Apache Kafka on loopback, run from Maven's jars. `make kafka` runs this module."""

import argparse
import base64
import fcntl
import hashlib
import logging
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition

HOST = "127.0.0.1"
POM = Path(__file__).with_name("pom.xml")
COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
HOW_TO_INSTALL = "Debian: apt-get install default-jre-headless maven; macOS: brew install maven"
OLDEST_JAVA = 17
START_SECONDS = 120
STOP_SECONDS = 30

SMALL_MACHINE_SETTINGS = {
    "auto.create.topics.enable": "false",
    "group.initial.rebalance.delay.ms": "0",
    "group.min.session.timeout.ms": "1000",
    "offsets.topic.num.partitions": "2",
    "offsets.topic.replication.factor": "1",
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": "1000",
    "transaction.state.log.min.isr": "1",
    "transaction.state.log.num.partitions": "2",
    "transaction.state.log.replication.factor": "1",
    "log.cleaner.dedupe.buffer.size": str(16 * 2**20),
}

# The quick compiler and the serial collector start soonest and leave the cores to the code under test.
JAVA_OPTIONS: Sequence[str] = (
    *("-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"),
    *("-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote"),  # a quarter of its start
)

# The shell becomes the broker, leaving a watcher on a pipe from us. A line dismisses the watcher. End of file
# means that we died, perhaps by SIGKILL, which no handler of ours would see.
WATCHED = 'folder=$1; shift; exec 3<&0; (read -r _ <&3 || { kill -9 $$; rm -rf "$folder"; }) & exec "$@" 3<&-'

# Probing a broker that is still starting makes librdkafka log every refused connection.
QUIET = logging.Logger("kafka probe")
QUIET.addHandler(logging.NullHandler())


class BrokerError(RuntimeError):
    """The broker could not be started; the message says why."""


class LocalKafka:
    """One KRaft node. Its port and data last through `stop`, `kill` and `restart`, until the `with` block ends.

    With `sasl_users` (name to password), clients must use SASL PLAIN. `settings` override broker properties.
    `plugins` is a folder of compiled classes for them to name, and `format_options` go to Kafka's storage tool.
    """

    heap, java_options = "1g", JAVA_OPTIONS
    has_own_session = False  # Linux shares the cores out by session first, and `nice` counts only within one

    def __init__(
        self,
        port: int | None = None,
        *,
        sasl_users: dict[str, str] | None = None,
        settings: Mapping[str, object] | None = None,
        plugins: Path | None = None,
        format_options: Sequence[str] = (),
        spare_ports: Sequence[int] = (),
    ) -> None:
        spare_ports = spare_ports or free_ports(3, besides=port)
        self.port = port or spare_ports[0]
        self.address = f"{HOST}:{self.port}"
        self._internal_address = f"{HOST}:{spare_ports[1]}"
        self._controller_address = f"{HOST}:{spare_ports[2]}"
        self._sasl_users = sasl_users
        self._settings = dict(settings or {})
        self._plugins, self._format_options = [str(plugins)] if plugins else [], format_options
        self._cluster_id = new_cluster_id()
        self._process: subprocess.Popen[bytes] | None = None
        self.frozen = False
        self._folder = Path(tempfile.mkdtemp(prefix="marginwire-kafka-"))
        self._remove_folder = weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self.log_path = self._folder / "broker.log"

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.kill()  # the data goes too, so a clean shutdown would only cost time
        self._remove_folder()

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    @property
    def open_address(self) -> str:
        """One that asks for no credentials."""
        is_secured = self._sasl_users is not None or "listener.name.client.sasl.enabled.mechanisms" in self._settings
        return self._internal_address if is_secured else self.address

    def start(self) -> Self:
        """Return once the broker serves transactions and consumer groups."""
        if self.running:
            return self
        self.kill()  # dismisses the watcher of a broker that died by itself
        if reason := missing_tools():
            raise BrokerError(reason)
        if not _is_free(self.port):
            raise BrokerError(f"cannot listen on {self.address}: the port is in use or not allowed")
        class_path = os.pathsep.join([str(fetch_jars() / "*"), *self._plugins])
        java = ["java", f"-Xmx{self.heap}", *self.java_options, "-cp", class_path]
        properties = self._folder / "server.properties"
        properties.write_text(self._properties())
        if not (self._folder / "data" / "meta.properties").exists():
            formatter = [*java, "kafka.tools.StorageTool", "format", f"--cluster-id={self._cluster_id}"]
            _run([*formatter, *self._format_options, "--config", str(properties)], "Kafka could not format its storage")
        try:
            self._launch([*java, "-Dorg.slf4j.simpleLogger.showDateTime=true", "kafka.Kafka", str(properties)])
            self._wait_until_ready()
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self) -> None:
        """Shut down cleanly, as an operator would."""
        self._end(signal.SIGTERM)

    def kill(self) -> None:
        """End at once, as a crash would."""
        self._end(signal.SIGKILL)

    def restart(self) -> None:
        """Stop if running, then start on the same port and data."""
        self.stop()
        self.start()

    def freeze(self) -> None:
        """Stop answering but keep every connection open, as a long pause or a cut cable would."""
        if self._process is not None:
            self._process.send_signal(signal.SIGSTOP)
            self.frozen = True

    def thaw(self) -> None:
        if self._process is not None:
            self._process.send_signal(signal.SIGCONT)
        self.frozen = False

    def _properties(self) -> str:
        listeners = f"CLIENT://{self.address},INTERNAL://{self._internal_address}"
        protocol = "PLAINTEXT" if self._sasl_users is None else "SASL_PLAINTEXT"
        properties: dict[str, object] = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "log.dirs": self._folder / "data",
            "listeners": f"{listeners},CONTROLLER://{self._controller_address}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": f"CLIENT:{protocol},INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "inter.broker.listener.name": "INTERNAL",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": f"1@{self._controller_address}",
            # After a kill, the broker cannot register again until its old session has run out.
            "broker.session.timeout.ms": 4000,
            "broker.heartbeat.interval.ms": 250,
            **SMALL_MACHINE_SETTINGS,
        }
        if self._sasl_users is not None:
            users = " ".join(f'user_{name}="{_escape(secret)}"' for name, secret in self._sasl_users.items())
            login = f"org.apache.kafka.common.security.plain.PlainLoginModule required {users};"
            properties["listener.name.client.sasl.enabled.mechanisms"] = "PLAIN"
            properties["listener.name.client.plain.sasl.jaas.config"] = login
        return "".join(f"{name}={_escape(str(value))}\n" for name, value in (properties | self._settings).items())

    def _launch(self, command: list[str]) -> None:
        with self.log_path.open("ab") as log:
            self._process = subprocess.Popen(
                ["sh", "-c", WATCHED, "sh", str(self._folder), *command],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                process_group=None if self.has_own_session else 0,  # Ctrl-C is for us: we decide when the broker goes
                start_new_session=self.has_own_session,
            )

    def _wait_until_ready(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        while self.running and time.monotonic() < deadline:
            try:
                socket.create_connection((HOST, self.port), timeout=1).close()
                _wake_coordinators(self.open_address)
                return
            except (OSError, KafkaException):
                time.sleep(0.1)
        last_lines = "\n".join(self.log_path.read_text(errors="replace").splitlines()[-30:])
        raise BrokerError(f"Kafka did not start on {self.address}. Its log ends:\n{last_lines}")

    def _end(self, how: signal.Signals) -> None:
        process = self._process
        if process is None:
            return
        process.send_signal(how)
        self.thaw()  # a frozen broker would not see SIGTERM
        try:
            process.wait(STOP_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
        process.communicate(b"\n")
        self._process = None


def new_cluster_id() -> str:
    return base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")


def missing_tools() -> str | None:
    """One line on what this machine lacks to run the broker, or None."""
    if _java_version() < OLDEST_JAVA:
        return f"Kafka needs Java {OLDEST_JAVA} or later on PATH ({HOW_TO_INSTALL})"
    if not _jar_folder().is_dir() and shutil.which("mvn") is None:
        return f"fetching Kafka needs Maven on PATH ({HOW_TO_INSTALL})"
    return None


def fetch_jars() -> Path:
    """The folder of Kafka's jars. It appears by a rename, so it is either whole or absent."""
    folder = _jar_folder()
    if folder.is_dir():
        return folder
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            print(f"Fetching Apache Kafka into {folder} (once)", file=sys.stderr)
            with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
                jars = Path(scratch, "jars")
                options = ["-DincludeScope=runtime", f"-DoutputDirectory={jars}"]
                maven = ["mvn", "--batch-mode", "--quiet", "--file", shutil.copy(POM, scratch)]
                _run([*maven, COPY_JARS, *options], "Maven could not fetch Kafka")
                jars.rename(folder)
    return folder


def _jar_folder() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "marginwire" / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"


def _java_version() -> int:
    """The major version, or 0 for no Java and for one too old to know `--version`."""
    try:
        words = subprocess.run(["java", "--version"], capture_output=True, text=True).stdout.split()
        return int(words[1].split(".")[0].split("-")[0])
    except (OSError, IndexError, ValueError):
        return 0


def _run(command: list[str], failure: str) -> None:
    result = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if result.returncode != 0:
        raise BrokerError(f"{failure}:\n{result.stdout}{result.stderr}".strip())


def _wake_coordinators(address: str) -> None:
    """Kafka creates its transaction and offsets topics on first use; spare the first test that wait."""
    client: dict[str, Any] = {"bootstrap.servers": address, "logger": QUIET, "retry.backoff.ms": 20}
    Producer(client | {"transactional.id": "local-kafka-probe"}).init_transactions(5)
    consumer = Consumer(client | {"group.id": "local-kafka-probe"})
    try:
        consumer.committed([TopicPartition("local-kafka-probe", 0)], timeout=5)
    finally:
        consumer.close()


def _escape(text: str) -> str:
    """Properties files and JAAS strings both read backslash escapes."""
    return text.replace("\\", "\\\\").replace('"', '\\"')


def free_ports(count: int, besides: int | None = None) -> list[int]:
    # Below the ephemeral range, or an outgoing connection could take a port while the broker is down.
    # SystemRandom, because parallel tests with one seed would all pick the same ports.
    candidates = random.SystemRandom().sample(range(10_000, 32_000), 50)
    return [port for port in candidates if port != besides and _is_free(port)][:count]


def _is_free(port: int) -> bool:
    try:
        socket.create_server((HOST, port)).close()
    except (OSError, OverflowError):
        return False
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description="Run a throwaway Apache Kafka on loopback until stopped.")
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with LocalKafka(port) as kafka:
            print(f"Kafka is ready on {kafka.address}. Ctrl-C stops it and deletes its data.", flush=True)
            while kafka.running:
                time.sleep(0.5)
            raise BrokerError("Kafka stopped unexpectedly")
    except KeyboardInterrupt:
        return 0
    except BrokerError as error:
        print(error, file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
