"""Fixtures for every test: a real Kafka broker, topic prefixes and the shared cases."""

import gc
import os
import uuid
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from marginwire_models.engine import engine
from tests.support.broker import SMALL_MACHINE_SETTINGS, LocalKafka, missing_tools
from tests.support.cluster import LocalCluster
from tests.support.tools import skip_outside_ci

KAFKA_IMAGE = "confluentinc/cp-kafka:7.9.0"
FIRST_LANE = {"alerts", "deploy", "faults", "files", "fix", "formats", "monitor", "schemas", "topics"}  # half the time

# No deadline or speed check: the first example may have to compile a kernel.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# A bug must fail the test that meets it. The tests of containment put this back.
engine.is_a_bug = lambda error: False


# As in the service itself. The libraries hold a million objects, which no collection need look at.
gc.set_threshold(100_000, 20, 100)


def pytest_collection_finish():
    gc.freeze()


@pytest.hookimpl(tryfirst=True)  # before `-m` selects by mark
def pytest_collection_modifyitems(items):
    """Tests with Kafka wait much, but overload two cores when more than two run at once. So they go in two lanes."""
    for item in items:
        if {"brokers", "local_kafka", "local_cluster"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.kafka)
        lane = f"kafka-{1 if item.path.parent.name in FIRST_LANE else 2}"
        item.add_marker(pytest.mark.xdist_group(lane if item.get_closest_marker("kafka") else item.path.stem))
    items.sort(key=lambda item: not item.get_closest_marker("kafka"))


def pytest_runtest_setup(item):
    """The other tests take only the time that the lanes leave, so they must set no short time limits."""
    if os.name == "posix" and "PYTEST_XDIST_WORKER" in os.environ and not item.get_closest_marker("kafka"):
        os.nice(19)


def pytest_xdist_setupnodes(config):
    """One broker for all the processes of a whole run."""
    is_whole = config.args_source == pytest.Config.ArgsSource.TESTPATHS and "not kafka" not in config.option.markexpr
    if is_whole and (_docker_runs() or not missing_tools()):
        stack = ExitStack()
        config.add_cleanup(stack.close)
        os.environ["MARGINWIRE_TEST_BROKERS"] = stack.enter_context(_broker())


@pytest.fixture(scope="session")
def brokers():
    """The address of a broker that all tests share. Keep apart from the others with `prefix`."""
    with _broker() as address:
        yield address


@contextmanager
def _broker():
    if address := os.environ.get("MARGINWIRE_TEST_BROKERS"):
        yield address
    elif _docker_runs():
        with _kafka_container() as container:
            yield container.get_bootstrap_server()
    else:
        _require_local_kafka(", or start Docker, or set MARGINWIRE_TEST_BROKERS=HOST:PORT")
        with LocalKafka() as kafka:
            yield kafka.address


@pytest.fixture(scope="session")
def local_kafka():
    """The LocalKafka class, for a test that stops its broker or needs other settings."""
    _require_local_kafka()
    return LocalKafka


@pytest.fixture(scope="session")
def local_cluster():
    """The LocalCluster class, for a test that needs three brokers."""
    _require_local_kafka()
    return LocalCluster


@pytest.fixture
def prefix():
    return f"test-{uuid.uuid4().hex[:12]}."


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip(f"needs the cases and market data in {folder}, beside the checkout")
    return folder


def _require_local_kafka(alternatives=""):
    if reason := missing_tools():
        skip_outside_ci(reason + alternatives)


def _docker_runs():
    """Whether an engine answers: having the client installed proves nothing."""
    import docker

    try:
        with closing(docker.from_env(timeout=5)) as client:
            return client.ping()
    except (docker.errors.DockerException, OSError):
        return False


def _kafka_container():
    from testcontainers.community.kafka import KafkaContainer

    container = KafkaContainer(KAFKA_IMAGE).with_kraft()
    for name, value in SMALL_MACHINE_SETTINGS.items():
        container.with_env("KAFKA_" + name.upper().replace(".", "_"), value)
    return container
