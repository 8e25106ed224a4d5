"""The architecture page and the clause table say what the folders hold, and the rooms keep to their purposes."""

import ast
import re
import tomllib

import pytest

from marginwire_models.numerics.compiled import drawn_on
from tests.support.service import ROOT

PAGE = (ROOT / "docs" / "architecture.md").read_text()
MODELS, STREAMS = ROOT / "models" / "marginwire_models", ROOT / "streams" / "marginwire_streams"
RULES = sorted(MODELS.glob("rules/[!_]*.py"))


def packages_in(folder):
    return {each.parent.name for each in folder.glob("*/__init__.py")}


@pytest.mark.parametrize("folder", [MODELS, STREAMS], ids=lambda folder: folder.name)
def test_table_of_packages_matches_the_folders_and_the_import_rules(folder):
    table = PAGE.split(f"### `{folder.name}`")[1].split("\n#")[0]
    rows = [re.findall(r"`(\w+)`", row.split("|")[1]) for row in table.splitlines() if row.startswith("| `")]
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    [layers] = [each["layers"] for each in contracts if each.get("containers") == [folder.name]]
    assert rows == [layer.split(" | ") for layer in layers]
    assert {name for row in rows for name in row} == packages_in(folder)
    assert {each.name for each in folder.glob("*.py")} <= {"__init__.py", "__main__.py"}


def test_each_rectangle_of_the_picture_is_a_package():
    picture = PAGE.split("flowchart LR")[1].split("```")[0]
    topics = set(re.findall(r"(\w+)\[\(", picture))
    rectangles = set(re.findall(r"[a-z]+", re.sub(r"\[\(.*?\)\]", "", picture))) - topics
    assert rectangles == {"sequencer", "shard", "monitor", "alerts", "validator"} <= packages_in(STREAMS)


def test_files_that_the_page_names_exist():
    homes = [ROOT, MODELS, STREAMS, ROOT / "schemas" / "marginwire_schemas"]
    named = re.findall(r"`(\w+/[\w/.]*)`", PAGE)
    assert named
    assert [name for name in named if not any((home / name).exists() for home in homes)] == []


def test_clause_table_lists_every_module_of_rules_with_tests_that_exist():
    table = (ROOT / "docs" / "methodology.md").read_text().split("## From clause to code")[1]
    rows = re.findall(r"\| `(\w+\.py)` \| `([\w/.]+)` \|", table)
    assert sorted(module for module, _ in rows) == [each.name for each in RULES]
    assert all((ROOT / "tests" / tests).exists() for _, tests in rows)


@pytest.mark.parametrize("module", RULES, ids=lambda module: module.stem)
def test_each_rule_is_explained_and_is_the_one_that_the_engine_calls(module):
    callers = "".join(each.read_text() for folder in (MODELS, STREAMS) for each in folder.rglob("*.py"))
    rules = [each for each in ast.parse(module.read_text()).body if isinstance(each, ast.FunctionDef)]
    assert [each.name for each in rules if not ast.get_docstring(each)] == []
    assert [each.name for each in rules if not re.search(rf"(?<!def )\b{each.name}\(", callers)] == []


def test_nothing_outside_the_models_reaches_into_an_engine():
    inside = re.compile(r"(?:engine|earlier|finish\(\))\.(?:state|publisher|intake)\b")
    assert [each.name for each in (ROOT / "streams").rglob("*.py") if inside.search(each.read_text())] == []


def test_kernel_cache_is_named_after_the_constants_that_kernels_take_from_other_files():
    assert {"figures.py", "house_calendar.py", "series.py", "money.py"} <= {each.name for each in drawn_on(MODELS)}
