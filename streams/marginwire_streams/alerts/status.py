"""How each route is doing, for the API and for Prometheus. It outlives any one Faust app."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector


@dataclass
class RouteStatus:
    name: str
    pending: int = 0
    delivered: int = 0
    failed_attempts: int = 0
    dropped: int = 0
    failing_since: str | None = None
    last_error: str | None = None


class AlertMetrics(Collector):
    def __init__(self, routes: Sequence[RouteStatus], is_reading: Callable[[], bool]) -> None:
        self.routes, self._is_reading = routes, is_reading
        self.unreadable = self.restarts = 0

    def collect(self) -> Iterator[Metric]:
        for kind, name, meaning in (
            (GaugeMetricFamily, "pending", "Alerts that wait for their receiver"),
            (CounterMetricFamily, "delivered", "Alerts that their receiver accepted"),
            (CounterMetricFamily, "failed_attempts", "Attempts that failed, and will be made again"),
            (CounterMetricFamily, "dropped", "Alerts given up because the route had max_pending waiting"),
        ):
            family = kind(f"marginwire_alerts_{name}", meaning, labels=["route"])
            for route in self.routes:
                family.add_metric([route.name], getattr(route, name))
            yield family
        yield GaugeMetricFamily("marginwire_alerts_reading", "1 while events are being read", self._is_reading())
        yield CounterMetricFamily("marginwire_alerts_unreadable", "Records that made no alert", self.unreadable)
        yield CounterMetricFamily("marginwire_alerts_restarts", "Times that the Faust app was rebuilt", self.restarts)
