"""The sustained rate of a worker that also runs the monitor and its alerts, as `serve` does by default."""

import json

from benchmarks.kafka.rig import standard_rig
from benchmarks.measure import Limit, Result
from benchmarks.service import TRIAL_SECONDS, peer_rates, say, sustained_rates
from marginwire_models.numerics.arrays import Floats
from marginwire_streams.monitor.freshness import SILENT_SECONDS
from tests.support.service import wait_until

FIRST_RATE = 24_000
PROBES_A_SECOND = 20  # each is an alert here, beside those of the book's own calls


def run() -> list[Result | Limit]:
    """The monitor's copy must keep up too: the page may not say that it is behind as a trial ends."""
    with standard_rig() as rig, rig.worker("sequencer,shard,monitor").ready() as worker:

        def age() -> float:
            return float(json.loads(worker.get("api/overview")[1])["feed"]["journal_age_seconds"] or 0)

        def trial(rate: int) -> Floats:
            wait_until(lambda: age() < 1.5, "the monitor", 300)
            ages = list[float]()
            latencies = rig.load(rate, TRIAL_SECONDS, lambda: ages.append(age()), probes_a_second=PROBES_A_SECOND)[1]
            say(f"the monitor was {ages[0]} s behind")
            return latencies + (ages[0] > SILENT_SECONDS) * ages[0]

        rates = sustained_rates(FIRST_RATE, trial)
        worker.stop()
        copy = peer_rates(rig, with_faust=False)[1]
    work = "Sustained, with the monitor"
    return [Result(work, "bare transactional copy", "event", [1 / each for each in rates], copy, target=0.2)]
