"""One attempt to hand an alert to a route's receiver."""

import logging
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass

import aiohttp

from marginwire_streams.alerts.alert import Alert
from marginwire_streams.alerts.requests import request_for
from marginwire_streams.alerts.routes import Route

LONGEST_RETRY_AFTER_SECONDS = 300
_UNAVAILABLE = {408, 429, 502, 503, 504}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Failure:
    reason: str  # in our own words: a library's message may quote the URL, and a reply may echo anything
    is_refusal: bool = False  # the receiver is up, so the fault may lie with this one alert
    retry_after_seconds: float = 0


class Receiver:
    """It has its own connections, so that a slow one cannot use up another's."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self._session = aiohttp.ClientSession(
            timeout=aiohttp.ClientTimeout(total=route.timeout_seconds), cookie_jar=aiohttp.DummyCookieJar()
        )

    async def aclose(self) -> None:
        await self._session.close()

    async def send(self, alerts: Sequence[Alert]) -> Failure | None:
        if self._route.format == "log":
            [alert] = alerts
            fields = {name: getattr(alert, name) for name in ("id", "kind", "severity", "escalated", "member")}
            log.info("alert: %s", alert.summary, extra={"fields": {"alert": fields}})
            return None
        body, headers = request_for(self._route, alerts, int(time.time()))
        try:
            async with self._session.post(self._route.url, data=body, headers=headers, allow_redirects=False) as reply:
                return _failure_in(reply)  # the body is never read: it could be endless
        except TimeoutError:
            return Failure(f"no answer within {self._route.timeout_seconds:g} s")
        except aiohttp.ClientSSLError:
            return Failure("the TLS handshake or the certificate check failed")
        except aiohttp.ClientConnectorError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no address for the host"
            return Failure(f"cannot connect: {cause}")
        except (aiohttp.ClientError, OSError, ValueError) as error:
            return Failure(f"the request failed: {type(error).__name__}")


def _failure_in(reply: aiohttp.ClientResponse) -> Failure | None:
    if 200 <= reply.status < 300:
        return None
    asked = reply.headers.get("Retry-After", "")
    wait = min(float(asked), LONGEST_RETRY_AFTER_SECONDS) if asked.isdecimal() else 0
    note = " (redirects are not followed)" if 300 <= reply.status < 400 else ""
    return Failure(f"HTTP {reply.status}{note}", reply.status not in _UNAVAILABLE, wait)
