"""Worked cases. Each expectation counts or sums the outputs that match up to a time, or gives fields of the last."""

import gzip
import json
from collections import defaultdict
from datetime import datetime
from pathlib import Path

import pytest

from marginwire_models.engine.steps import steps_by_time, timed
from marginwire_schemas.journal import Entry
from tests.support.events import House, matching

CASES = sorted(Path(__file__).parent.glob("*.jsonl"))


def assert_case_holds(case):
    text = gzip.decompress(case.read_bytes()) if case.suffix == ".gz" else case.read_bytes()
    entries = [Entry(line, case.name, None, number) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
    house = House()
    for step in steps_by_time(timed(entries)):
        house.step(step)
    expectations = json.loads(case.with_name(case.name.split(".")[0] + ".expected.json").read_text())
    assert expectations
    of_account = defaultdict(list, {None: house.published})
    for output in (each for each in house.published if each.get("account")):
        of_account[output["account"]].append(output)
    for expected in expectations:
        until, match = datetime.fromisoformat(expected["at"]), expected["match"]
        found = matching(of_account[match.get("account")], **match)
        found = [each for each in found if datetime.fromisoformat(each["time"]) <= until]
        if "count" in expected:
            assert len(found) == expected["count"], expected
            continue
        if "sum" in expected:
            sums = {name: sum(float(each.get(name, 0)) for each in found) for name in expected["sum"]}
            assert sums == pytest.approx(expected["sum"], abs=expected.get("tolerance", 0.011)), expected
            continue
        assert found, expected
        for name, wanted in expected["has"].items():
            got = found[-1][name]
            if type(wanted) in (int, float):
                got, wanted = float(got), pytest.approx(wanted, abs=expected.get("tolerance", 0.011))
            elif name in ("time", "due"):
                got, wanted = datetime.fromisoformat(got), datetime.fromisoformat(wanted)
            assert got == wanted, (name, expected)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.stem)
def test_a_worked_case_gives_its_expected_outputs(case):
    assert_case_holds(case)


def test_real_option_chains_give_their_expected_margins(shared):
    assert_case_holds(shared / "cases" / "core-real-chain.jsonl.gz")


def test_options_get_the_figures_that_nse_clearing_published(shared):
    assert_case_holds(shared / "cases" / "model-published-nse.jsonl.gz")
