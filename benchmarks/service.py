"""The whole service on Apache Kafka: sustained rate, latency, overload, a market-wide gap, memory and start-up.

One worker runs the sequencer and one shard, with every charge on. The broker, the sender and the reader share the
machine with it.
"""

import statistics
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.kafka import peers
from benchmarks.kafka.load import Load, send
from benchmarks.kafka.rig import Rig, probe_latencies, reader_from_now, role_processes, standard_rig
from benchmarks.measure import Limit, Result, memory_bytes, seconds
from marginwire_models.numerics.arrays import Floats
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.topics import create_missing
from tests.support.service import NewWorker

ROUNDS = 3
TRIAL_SECONDS, LATENCY_SECONDS, OVERLOAD_SECONDS = 30, 40, 20
FIRST_RATE, RATE_STEP = 42_000, 1.15
PEER_EVENTS = 1_000_000


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def keeps_up(latencies: Floats) -> bool:
    """Lag is not growing: the last quarter of the probes waits about as long as the second, and under a second."""
    quarters = [float(np.median(each)) for each in np.array_split(latencies, 4)]
    return quarters[3] < min(1.0, quarters[1] + 0.1)


def sustained_rates(rate: int, trial: Callable[[int], Floats]) -> list[int]:
    """Up after a trial that kept up, and down after one that did not. Each turn gives the lower of its two rates."""
    found, before = list[int](), None
    while len(found) < ROUNDS:
        latencies = trial(rate)
        is_kept = keeps_up(latencies)
        say(f"{rate:,} events/s: median {np.median(latencies) * 1e3:.0f} ms, {'kept up' if is_kept else 'fell behind'}")
        if before and before[1] != is_kept:
            found.append(min(rate, before[0]))
        before, rate = (rate, is_kept), round(rate * RATE_STEP if is_kept else rate / RATE_STEP)
        if rate < 1000:
            raise AssertionError("the service keeps up with no rate")
    return found


def peer_rates(rig: Rig, *, with_faust: bool = True) -> tuple[list[float], list[float]]:
    """Seconds an event, on a backlog. With no sender beside them that is the most that they could sustain."""
    cluster = Cluster(rig.cluster.brokers, "backlog.")
    create_missing(cluster, dict.fromkeys(("prices", "trades", "copy"), 4))
    send(cluster, Load(PEER_EVENTS, 1, time.time() - 1, 0), rig.pool)
    faust, copy = [], []
    for _ in range(ROUNDS):
        if with_faust:
            with peers.running(peers.count_in_faust, cluster, 5) as report:
                faust.append(report())
        with peers.running(peers.copy, cluster, ["prices", "trades"], "copy", "copy", PEER_EVENTS) as report:
            report()
            copy.append(report())
    return faust, copy


def relay_latencies(rig: Rig, rate: int, number: int) -> Floats:
    cluster = Cluster(rig.cluster.brokers, f"relay-{number}.")
    create_missing(cluster, {"prices": 4, "trades": 4, "middle": 1, "end": 1, "probes": 1})
    with (
        peers.running(peers.copy, cluster, ["prices", "trades"], "middle", "middle", 0) as first,
        peers.running(peers.copy, cluster, ["middle"], "end", "probes", 0) as second,
    ):
        first(), second()
        for length in (2, LATENCY_SECONDS):  # the first only warms it up
            reader, load = reader_from_now(cluster, "probes"), Load(rate, length, time.time() + 0.5, 0)
            rig.sender.start(cluster, load)
            latencies = probe_latencies(reader, load, "account")
            rig.sender.finish()
    return latencies


def latency(rig: Rig, rate: int) -> list[Result | Limit]:
    ours, theirs = [], []
    for number in range(ROUNDS):
        ours.append(rig.load(rate, LATENCY_SECONDS)[1])
        theirs.append(relay_latencies(rig, rate, number))
        mine, relay = (np.quantile(each[-1], 0.99) * 1e3 for each in (ours, theirs))
        say(f"p99 at {rate:,} events/s: {mine:.0f} ms; relay {relay:.0f} ms")

    def quantiles(runs: list[Floats], share: float) -> list[float]:
        return [float(np.quantile(each, share)) for each in runs]

    work = f"trade to call at {rate:,} events/s"
    return [
        Result(f"p50, {work}", "", "trade", quantiles(ours, 0.5), [], None),
        p99 := Result(f"p99, {work}", "two-hop relay", "trade", quantiles(ours, 0.99), quantiles(theirs, 0.99), None),
        Limit(f"p99, {work}: the worst run against the relay's", 1 / min(p99.ratios), "times", most=3),
        Result(f"p99.9, {work}", "", "trade", quantiles(ours, 0.999), [], None),
    ]


def gap(rig: Rig) -> list[Result | Limit]:
    """All underlyings fall 10% at once, and come back."""
    times, calls = [], 0
    for factor in (1, 0.9) * ROUNDS:
        reader, read = reader_from_now(rig.cluster, "calls"), list[float]()
        reader.poll(0.5)
        prices = [
            {"type": "price", "instrument": f"U{n}", "price": round(spot * factor, 3)}
            for n, spot in enumerate(rig.book.spots.tolist())
        ]
        records, sent = rig.send(prices)
        while (message := reader.poll(2)) is not None:
            read += [] if message.error() else [time.time()]
        reader.close()
        rig.check(records, sent - 1)
        if factor < 1:
            times.append(read[-1] - sent)
            calls = len(read)
    return [Result(f"10% gap to the last of {calls:,} calls", "", "gap", times, [], target=0.5)]


def overload(rig: Rig, worker: NewWorker, rate: int) -> list[Result | Limit]:
    """`load` fails unless every margin then equals the replay's, so no trade is lost."""
    load, latencies = rig.load(rate, OVERLOAD_SECONDS)
    *others, shard = role_processes(worker)
    work = f"{rate:,} events/s for {OVERLOAD_SECONDS} s"
    return [
        Limit(f"{work}: caught up after", float((load.probe_times + latencies).max() - load.probe_times[-1]), "s"),
        Limit(f"{work}: the shard's peak memory", memory_bytes(shard, "VmHWM") / 1e9, "GB"),
        Limit(
            f"{work}: the other processes' peak memory", sum(memory_bytes(each, "VmHWM") for each in others) / 1e9, "GB"
        ),
        Limit(f"{work}: trade ids then remembered", len(rig.replay.state.trades.trades), "ids"),
    ]


def run() -> Iterator[Result | Limit]:
    with standard_rig() as rig:
        start = list[float]()
        for _ in range(ROUNDS):
            with rig.worker() as worker:
                start.append(seconds(worker.ready))
                worker.stop()
        yield Result("Start-up, with the standard book", "", "worker", start, [], None)
        with rig.worker().ready() as worker:
            yield from gap(rig)
            rig.load(FIRST_RATE // 4, 8)
            peak = sum(memory_bytes(pid, "VmHWM") for pid in role_processes(worker))
            yield Limit("Peak memory of a worker with the standard book", peak / 1e9, "GB", most=0.8)
            rates = sustained_rates(FIRST_RATE, lambda rate: rig.load(rate, TRIAL_SECONDS)[1])
            ours, rate, (faust, copy) = [1 / each for each in rates], int(statistics.median(rates)), peer_rates(rig)
            yield Limit("Sustained, exactly once", rate, "events/s")
            yield Result("Sustained, exactly once", "Faust counting in a table", "event", ours, faust, target=10)
            yield Result("Sustained, exactly once", "bare transactional copy", "event", ours, copy, target=0.3)
            yield from latency(rig, rate // 2)
            yield from overload(rig, worker, 3 * rate)
            worker.stop()
