"""Commands from the API go onto their topic like any producer's, so they are journalled and audited."""

from functools import partial

from marginwire_schemas.inputs import Input
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.sender import send_events
from marginwire_streams.monitor.threads import in_thread
from marginwire_streams.web.guard import Refused

MOST_AT_ONCE = 8


class Commands:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._under_way = cluster, 0

    async def send(self, event: Input) -> None:
        if self._under_way >= MOST_AT_ONCE:
            raise Refused(429, "too many requests are on their way; try again")
        self._under_way += 1
        try:
            await in_thread(partial(send_events, self._cluster, [event]))
        except CannotRun as error:
            raise Refused(503, str(error)) from None
        finally:
            self._under_way -= 1
