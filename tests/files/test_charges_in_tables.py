"""The charges' parameters from tables, and their figures in reports and in Python."""

import csv
import io
import shutil
from decimal import Decimal

import pytest

import marginwire
from marginwire_streams.console.errors import CannotRun
from tests.files.support import BOOK, NOON, accounts, run, write

CHARGES = BOOK.with_name("charges")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(CHARGES, tmp_path / "book")


@pytest.mark.parametrize(
    "groups",
    [
        "Offset group,Underlying,Allowance\nN,FJELL25,60%\nN,MALM30,60%\n",
        "GROUP;SYMBOL;ALLOWANCE (%);CAP\nN;MALM30;60;0,8\nN;FJELL25;60;0,8\n",
        'group,underlyings,allowance\nN,"FJELL25, MALM30",0.6\n',
    ],
)
def test_each_charge_and_credit_is_read(folder, groups):
    write(folder / "offset-groups.csv", groups)
    found = {name: each["clean_im"] for name, each in accounts(folder, "--as-of", NOON).items()}
    assert found == {"HEDGED": "113680.00", "SPREAD": "70000.00", "WRITER": "150000.00"}


@pytest.mark.parametrize(
    ("rows", "message"), [("N,FJELL25,60%\nN,MALM30,6%", "must agree"), ("N,FJELL25,60\nN,MALM30,60", "has no unit")]
)
def test_an_unclear_allowance_stops_the_command(folder, rows, message):
    write(folder / "offset-groups.csv", f"Group,Underlying,Allowance\n{rows}\n")
    with pytest.raises(CannotRun, match=message):
        run("report", folder, "--as-of", NOON)


def test_statement_and_python_give_the_parts_of_clean_im():
    rows = list(csv.DictReader(io.StringIO(run("report", CHARGES, "--as-of", NOON, "--statement", "--csv").stdout)))
    assert [(row["offset_group"], row["offset_credit"], row["fx_im"]) for row in rows[:2]] == [
        ("NORDIC", "224000.00", "0.00"),
        ("NORDIC", "224000.00", "1680.00"),
    ]
    after = marginwire.load(CHARGES, as_of=NOON).what_if("HEDGED", trades=[{"instrument": "MALM30-JUN", "quantity": 5}])
    assert after["after"]["requirement"]["offset_credit"] == Decimal(420_000 - (280_000 - 84_000))
