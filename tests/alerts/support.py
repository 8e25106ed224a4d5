"""Output events, a receiver on loopback, and a monitor to put between them."""

import base64
import json
import re
import sys
import threading
import time
import zlib
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from marginwire_streams.kafka.topics import create_missing
from tests.support.service import Worker, wait_until

SHARDS = 2
RETRY_AFTER_SECONDS = 3
KEY = b"a key for tests, and nothing else"
SECRET = "whsec_" + base64.b64encode(KEY).decode()
TIME = "2026-03-02T10:00:00+00:00"
TOPICS = {"margin_call": "calls", "limit_breach": "breaches", "notice": "notices"}


def call(id, status="issued", member="M1", account=None):
    event = {"type": "margin_call", "id": id, "time": TIME, "member": member, "margin_account": account or id}
    return event | {"call_id": "c", "status": status, "currency": "NOK", "amount": "1000.00", "due": TIME}


def breach(id, status="opened", member="M1"):
    event = {"type": "limit_breach", "id": id, "time": TIME, "member": member, "account": "A", "status": status}
    return event | {"breach_id": "b", "limit": "position", "subject": "EQNR", "value": 12, "threshold": 10}


def notice(id, kind="missed_close", severity="critical", member=None, message="no close"):
    event = {"type": "notice", "id": id, "time": TIME, "member": member}
    return event | {"kind": kind, "severity": severity, "message": message}


def publish(cluster, events, per_transaction=10_000, **options):
    """In transactions, as a shard does: their markers leave gaps between the offsets. Bytes go to `calls`."""
    create_missing(cluster, dict.fromkeys(TOPICS.values(), SHARDS))
    producer = cluster.producer({"transactional.id": cluster.prefix + "test"})
    producer.init_transactions(60)
    for first in range(0, len(events), per_transaction):
        producer.begin_transaction()
        for event in events[first : first + per_transaction]:
            if isinstance(event, bytes):
                producer.produce(cluster.topic("calls"), event, partition=0)
            else:
                shard = zlib.crc32(str(event["member"]).encode()) // 7 % SHARDS
                where = {"partition": shard} | options
                producer.produce(cluster.topic(TOPICS[event["type"]]), json.dumps(event), **where)
        producer.commit_transaction(60)


class Receiver(ThreadingHTTPServer):
    """`answer(path, id)` gives the status of the reply, or None for no reply ever. Slack's ids come in one string."""

    request_queue_size = 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answer = lambda path, id: 200
        self.accepted, self.tried = defaultdict(list), defaultdict(list)
        self.arrivals = []  # the time and the status of each
        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A killed monitor resets its connections."""

    def route(self, name, **fields):
        secret = {} if fields.get("format") == "slack" else {"secret": SECRET}
        return {"name": name, "url": f"http://127.0.0.1:{self.server_port}/{name}"} | secret | fields

    def ids(self, name):
        return [id for headers, body in list(self.accepted[name]) for id in _ids_in(headers, body)]

    def wait_for(self, name, ids):
        wait_until(lambda: set(ids) <= set(self.ids(name)), lambda: f"{name}: {set(ids) - set(self.ids(name))}"[:300])


def _ids_in(headers, body):
    text = json.loads(body).get("text")
    return re.findall(r", id (\S+)\)$", text, re.MULTILINE) if text else [headers["Idempotency-Key"]]


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        name, body = self.path[1:], self.rfile.read(int(self.headers["Content-Length"]))
        id = " ".join(_ids_in(self.headers, body))
        self.server.tried[name].append(id)
        status = self.server.answer(name, id)
        self.server.arrivals.append((time.monotonic(), status))
        if status is None:
            self.server.closing.wait(300)
            return
        if status == 200:
            self.server.accepted[name].append((self.headers, body))
        self.send_response(status)
        if status == 429:
            self.send_header("Retry-After", str(RETRY_AFTER_SECONDS))
        self.send_header("Location", "/redirected")
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


def routes_file(folder, *routes):
    lines = [line for route in routes for line in ("[[route]]", *(f"{k} = {json.dumps(v)}" for k, v in route.items()))]
    (path := folder / "alerts.toml").write_text("\n".join(lines))
    return str(path)


class Monitor(Worker):
    def __init__(self, cluster, alerts=None):
        settings = {"session.timeout.ms": "3000"} | cluster.client
        env = {"MARGINWIRE_KAFKA_" + name.upper().replace(".", "_"): value for name, value in settings.items()}
        arguments = ("--alerts", alerts) if alerts else ()
        command = (sys.executable, "-m", "tests.alerts.monitor")
        super().__init__(cluster.brokers, cluster.prefix, *arguments, env=env, command=command)

    def status(self, name):
        return next(each for each in json.loads(self.get("/readyz")[1]) if each["name"] == name)
