"""Whether everything happened exactly once, and the right money was paid. Each check yields what it finds wrong."""

import json
import math
from collections import Counter, defaultdict
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from marginwire_models.engine.engine import Engine
from marginwire_models.engine.resharding.shard import gathered
from marginwire_schemas.codec import encode
from marginwire_schemas.journal import decode_steps
from tests.faults.market import CALL_SECONDS, PAYERS


class Start(NamedTuple):
    offset: float
    sequence: float


NEVER = Start(math.inf, math.inf)


def problems(evidence, market, replayed=None):
    """`market` has the generator's own count and arithmetic. `replayed` spares a second replay of one journal."""
    eras = eras_of(evidence)

    def event_of(value):
        event = json.loads(value)
        era = max(n for n, each in enumerate(eras) if each.get(event["shard"], NEVER).sequence < event["sequence"])
        return event | {"era": era}

    published = [(event_of(record.value), record) for record in evidence.outputs]
    events = [event for event, _ in published]
    replayed = replayed or replay(evidence)
    return [
        *check_journal(evidence, market.count),
        *check_one_order(evidence),
        *check_sequences(published),
        *check_against_replay(published, replayed),
        *check_lives(events),
        *check_payments(events, market),
        *check_overdue(events, evidence.inputs),
        *check_time_to_pay(published),
        *check_margins(events, market.margins(), "the generator's arithmetic"),
        *check_margins(events, final_margins(map(event_of, replayed.values())), "the replay"),
        *(f"rejected: {event}" for event in events if event["type"] == "reject" and event["status"] == "rejected"),
        *(f"a fault in the engine: {event}" for event in events if event.get("kind") == "engine_fault"),
    ]


def eras_of(evidence):
    """Between two reshardings: where each shard starts."""
    eras = [{each["shard"]: Start(0, 0) for each in evidence.stretches if not each["shards"]}]
    for each in (each for each in evidence.stretches if each["shards"]):
        eras += [{}] * (each["shard"] == 0)
        eras[-1][each["shard"]] = Start(each["offset"], each["sequence"])
    return eras


def processed_steps(evidence):
    """With their era and shard."""
    eras, steps = eras_of(evidence), []
    for record in evidence.journal:
        if record.offset < evidence.processed[record.partition]:
            era = max(n for n, each in enumerate(eras) if each.get(record.partition, NEVER).offset <= record.offset)
            steps += [(era, record.partition, step) for step in decode_steps(record.value)]
    return sorted(steps, key=lambda each: each[0])


def replay(evidence):
    """What engines that nothing disturbs make of the journal."""
    steps, replayed, sequences, engines = processed_steps(evidence), {}, Counter(), []
    for era, shards in enumerate(map(len, eras_of(evidence))):
        snapshots = [each.snapshot() for each in engines]
        engines = [gathered(snapshots, n, shards, sequences[n]) if era else Engine(n) for n in range(shards)]
        for output in (output for own, shard, step in steps if own == era for output in engines[shard].step(step)):
            replayed[output.shard, output.sequence], sequences[output.shard] = encode(output), output.sequence
    return replayed


def check_journal(evidence, sent):
    if len(evidence.inputs) != sent:
        yield f"{sent} events were sent, but the input topics hold {len(evidence.inputs)}"
    found, eras, homes = defaultdict(list), eras_of(evidence), {}
    for era, shard, step in processed_steps(evidence):
        for entry in step.entries:
            found[entry.origin, entry.partition, entry.offset, entry.raw].append((era, shard))
    for record in evidence.inputs:
        shards, member = sorted(found.pop(record[:4], [])), json.loads(record.value).get("member")
        first = (shards or [(0, 0)])[0]
        wanted = (
            [homes.setdefault((first[0], member), first)] if member else [(first[0], n) for n in sorted(eras[first[0]])]
        )
        if shards != wanted:
            fault = "repeated" if len(shards) > len(wanted) else "lost"
            yield f"input {fault} in the journal: {record[:3]} reached shards {shards}, not {wanted}"
    yield from (f"the journal holds {each[:3]}, which nobody sent" for each in found)


def check_one_order(evidence):
    orders = defaultdict(list)
    for era, shard, step in processed_steps(evidence):
        orders[era, shard] += [(step.clock, each.raw) for each in step.entries if b'"member"' not in each.raw]
    for era, shard in orders:
        if orders[era, shard] != orders[era, 0]:
            yield f"shard {shard} saw the market in another order than shard 0"


def check_payments(events, market):
    sums, paid, expiry_cash = Counter(), Counter(), Counter()
    for event in (each for each in events if each["type"] == "settlement"):
        account, amount = (event["member"], event["account"]), Decimal(event["amount"])
        sums[event["close_date"]] += amount
        if event["kind"] == "expiry":
            expiry_cash[account] += amount
        else:
            paid[event["close_date"], account, event["kind"]] += amount
    yield from (f"the close of {day} sums to {total}, not to zero" for day, total in sorted(sums.items()) if total)
    for got, owed in (paid, market.payments), (expiry_cash, market.expiry_cash):
        for key in sorted(got.keys() | owed.keys()):
            if got[key] != owed[key]:
                yield f"{key} was paid {got[key]}, but the generator's arithmetic gives {owed[key]}"


def check_overdue(events, inputs):
    """A payer's call is overdue only if Kafka had no payment of it by the deadline, which then stood for 1.5 s."""
    payments, withdrawals = defaultdict(list), defaultdict(list)
    for record in inputs:
        if (event := json.loads(record.value))["type"] == "collateral":
            kind = payments if event["quantity"] else withdrawals
            kind[event["member"], event["margin_account"]].append((_seconds(event["time"]), record.time))
    for payer, own in payments.items():  # a producer that was held up delivers both at once
        own[:] = [one for one in own if not any(s > one[0] and t < one[1] + 1.51 for s, t in withdrawals[payer])]
    calls = [
        each for each in events if each["type"] == "margin_call" and (each["member"], each["margin_account"]) in PAYERS
    ]
    issued = {each["call_id"]: _seconds(each["time"]) for each in calls if each["status"] == "issued"}
    for call in (each for each in calls if each["status"] == "overdue" and each["call_id"] in issued):
        own = payments[call["member"], call["margin_account"]]
        if any(sent > issued[call["call_id"]] and taken + 0.001 < _seconds(call["due"]) for sent, taken in own):
            yield f"call {call['call_id']} is overdue although it was paid in time"


def check_time_to_pay(published):
    """No call is overdue sooner after it went out than its time to pay, less the two seconds that may be lost."""
    calls = [(event, record) for event, record in published if event["type"] == "margin_call"]
    went_out = {event["call_id"]: record.time for event, record in calls if event["status"] == "issued"}
    for event, _ in calls:
        if (
            event["status"] == "overdue"
            and _seconds(event["due"]) - went_out.get(event["call_id"], 0) < CALL_SECONDS - 2.5
        ):
            yield f"call {event['call_id']} is overdue although it could not be seen in time"


def _order(event):
    return event.get("era", 0), event["sequence"]


def _seconds(text):
    return datetime.fromisoformat(text).timestamp()


def check_sequences(published):
    counts, latest = defaultdict(Counter), {}
    for event, record in published:
        shard, sequence = event["shard"], event["sequence"]
        counts[shard][sequence] += 1
        if sequence < latest.get((record.topic, record.partition, shard), 0):
            yield f"out of order: shard {shard}, sequence {sequence}"
        latest[record.topic, record.partition, shard] = sequence
    for shard, seen in counts.items():
        for sequence in range(min(seen), max(seen) + 1):
            if seen[sequence] != 1:
                yield f"{'repeat' if seen[sequence] else 'gap'} in shard {shard} at sequence {sequence}"


def check_against_replay(published, replayed):
    found = {(event["shard"], event["sequence"]): record.value for event, record in published}
    for place in sorted(found.keys() | replayed.keys()):
        if place not in found:
            yield f"never published: {replayed[place]}"
        elif found[place] != replayed.get(place):
            yield f"differs from the replay: {found[place]}"


def check_lives(events):
    """As a settlement system sees it, with no engine: calls and breaches open and close by turns."""
    open_now = {}
    for event in sorted(events, key=_order):
        if event["type"] == "margin_call":
            subject, name = (event["member"], event["margin_account"]), event["call_id"]
        elif event["type"] == "limit_breach" and event["status"] != "warning":
            subject, name = (event["member"], event["account"], event["subject"]), event["breach_id"]
        else:
            continue
        if open_now.get(subject) != (None if event["status"] in ("issued", "opened") else name):
            yield f"{event['type']} {name} is {event['status']} out of turn"
        open_now[subject] = None if event["status"] in ("met", "cleared") else name


def final_margins(events):
    requirements = sorted((each for each in events if each["type"] == "requirement"), key=_order)
    return {(r["member"], r["account"]): (r["clean_im"], r["unsettled"], r["total"]) for r in requirements}


def check_margins(events, expected, source):
    final = final_margins(events)
    for account in sorted(final.keys() | expected.keys()):
        if final.get(account) != expected.get(account):
            yield f"the final margin of {account} is {final.get(account)}, but {source} gives {expected.get(account)}"
