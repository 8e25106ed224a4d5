"""Records that are not plain JSON, on the input topics."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from marginwire_schemas.codec import InvalidEvent, decode
from tests.otc.fpml import document, leg
from tests.support import events as e
from tests.support.fix import fill, fixml, message
from tests.support.service import Outputs, Worker, produce, wait_until

FRAME = b"\x00\x00\x00\x00\x2a"
TIME = {"time": "2026-03-02T08:00:00Z"}
AVRO, PROTOBUF = FRAME + b"\x0atrade\x04T1\x14", FRAME + b"\x00\x0a\x05trade\x10\x96\x01"


def test_json_behind_schema_registry_framing_is_the_same_event():
    plain = json.dumps(e.clock() | TIME).encode()
    assert decode(FRAME + plain) == decode(plain)


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (AVRO, "Avro with Schema Registry id 42"),
        (PROTOBUF, "Protobuf with Schema Registry id 42"),
        (b"Obj\x01\x04\x14avro.codec", "Avro container"),
        (b"\xc3\x01" + bytes(12), "Avro in single-object"),
        (FRAME + b'{"type": "clock"', "not valid JSON"),
    ],
)
def test_other_encodings_are_named(record, reason):
    with pytest.raises(InvalidEvent, match=reason):
        decode(record)


def test_drop_copy_and_framed_records_feed_the_service(brokers, prefix):
    book = [each | TIME for each in (*e.basics(), e.future(), e.price("EQNR", 100), e.price("FUT", 100))]
    framed = FRAME + json.dumps(e.trade("FUT", 1000, 100, trade_id="8=FIX.4.4|9=5|") | TIME).encode()
    bad = fill("E5").replace(b"32=10", b"32=90")
    records = [fill("E1", 5), fill("E2", 1, kind="G", more="19=E1") + fill("E3", 20), fill("E1", 5, more="43=Y")]
    records += [b"<FIXML>" + fixml(quantity=300) + b"</FIXML>", framed, bad, AVRO, PROTOBUF]
    with Worker(brokers, prefix, "--clock", "event", "--shards", 2) as worker, Outputs(brokers, prefix) as outputs:
        worker.ready()
        produce(brokers, prefix, book + [("trades", each) for each in records])
        producer = Producer({"bootstrap.servers": brokers})
        producer.produce(prefix + "commands", fill("E4", 4000, owner=""), headers={"member": "M", "account": "A"})
        producer.flush(30)
        outputs.wait_for(type="requirement", change_value="5321000.00")
        rejects = {each["reason"]: each["event"] for each in outputs.wait_for(3, type="reject", status="rejected")}
        for cause in ("CheckSum (10)", "Avro", "Protobuf"):
            assert sum(cause in reason for reason in rejects) == 1
        assert bad.decode() in rejects.values()

        producer.produce(prefix + "rates", message("35=0"), partition=1)
        delivered = TopicPartition(prefix + "rates", 1)
        producer.flush(30)
        group = Consumer({"bootstrap.servers": brokers, "group.id": prefix + "sequencer"})
        end = group.get_watermark_offsets(delivered, 30)[1]
        wait_until(lambda: group.committed([delivered], 30)[0].offset == end, "the heartbeat's offset to be committed")
        group.close()


def test_on_the_wall_clock_fpml_is_novated_and_a_rename_waits_for_its_time(brokers, prefix):
    now = datetime.now(UTC)
    book = [each | {"time": now.isoformat()} for each in (*e.basics(), e.account("M", "EUR"), e.price("EQNR", 100))]
    swap = document(leg(end="2056-07-14") + leg(False, end="2056-07-14"), traded=now.date())
    soon, next_week = ({"time": (now + timedelta(seconds=each)).isoformat()} for each in (3, 7 * 86_400))
    records = [("trades", each.encode()) for each in (swap, swap.replace("</swap>", "<additionalPayment/></swap>"))]
    with Worker(brokers, prefix) as worker, Outputs(brokers, prefix) as outputs:
        worker.ready()
        produce(brokers, prefix, [*book, *records, e.rename("EQNR", "NEW") | soon, e.delisting(1, "NEW") | next_week])
        outputs.wait_for(type="otc_status", member="M", trade_id="S1", status="novated")
        assert "additionalPayment" in outputs.wait_for(type="reject", status="rejected")[0]["reason"]
        outputs.wait_for(type="notice", kind="action_announced")
        produce(brokers, prefix, [e.trade("NEW", 7, 100, trade_id="T") | {"time": datetime.now(UTC).isoformat()}])
        outputs.wait_for(type="requirement", account="A", change_value="70.00")
