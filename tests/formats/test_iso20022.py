"""The statement and the calls as ISO 20022, against the published schemas and against the engine's own figures."""

import pytest
from lxml import etree

from marginwire_models.queries.question import ask
from marginwire_models.queries.statements import Statements
from marginwire_streams.formats.iso20022 import CALL, REPORT, messages
from tests.queries.books import after_history
from tests.queries.test_answers import after_extremes
from tests.support import events as e

ODD = "<a&\x01\ufffe" + "é" * 120


def called_house(member="M", account="A"):
    ids = {"member": member, "account": account}
    book = [e.settings(house_id="OSLO"), e.account(**ids), e.underlying(haircut=0.2), e.future(), e.price("EQNR", 100)]
    pledges = [e.collateral(*each, member=member, margin_account=account) for each in ((4000,), (50, "EQNR"))]
    return e.House(*book, *pledges, e.trade("FUT", 10, 99.5, **ids), e.account("EMPTY", "JPY", member=member))


def documents(house, kind):
    return [etree.fromstring(each) for each in messages(ask(Statements(None), [house.engine]), kind).values()]


def texts(document, *path):
    return [each.text for each in document.iterfind(".//" + "/".join(f"{{*}}{tag}" for tag in path))]


def test_messages_say_what_the_engine_says():
    house = called_house()
    [report], [request], [call] = documents(house, REPORT), documents(house, CALL), house.outputs("margin_call")
    assert texts(report, "MrgnClctnSummry", "TtlMrgnAmt", "Amt") == ["9500.00", "0"]
    assert (texts(report, "PstHrcutVal"), texts(report, "MktVal")) == (["4000.00"] * 2, ["5000.00", "4000.00"])
    assert (texts(report, "DfcitAmt"), texts(report, "InitlMrgn", "RptgAmt")) == (["1500.00"], ["10000.00"])
    assert (texts(report, "OthrMrgn", "Amt", "RptgAmt"), texts(report, "OthrMrgn", "CdtDbtInd")) == (
        ["500.00"],
        ["CRDT"],
    )
    assert (texts(request, "TxId"), texts(request, "DueToPtyA")) == ([call["call_id"]], [call["amount"]])
    assert (texts(request, "PrtryId", "Id"), texts(request, "Due")) == (["OSLO", "M"], [call["due"]])


@pytest.mark.parametrize(("kind", "name"), [(REPORT, "secl.005.001.02"), (CALL, "colr.003.001.05")])
def test_messages_validate_against_the_published_schema(shared, kind, name):
    schema = etree.XMLSchema(file=shared / "data" / "standards" / "iso20022" / f"{name}.xsd")
    houses = [called_house(), called_house(ODD, ODD), *map(after_history, range(12)), *map(after_extremes, range(12))]
    found = [document for house in houses for document in documents(house, kind)]
    for document in found:
        schema.assertValid(document)
    assert len(found) > 15
