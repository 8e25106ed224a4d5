"""What can be checked of the deployment without starting it."""

import json
import subprocess
import sys

import kubernetes_validate
import pytest
import yaml

from tests.deploy.files import COMPOSE, DASHBOARD_QUERIES, DEPLOY, MANIFESTS, RULES
from tests.support.service import ROOT
from tests.support.tools import program

RULE_TESTS = ROOT / "tests" / "deploy" / "rules_test.yml"


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    return result.returncode, result.stdout + result.stderr


@pytest.mark.parametrize("mistake", [{}, {"helthcheck": {}}], ids=["as-it-is", "misspelt"])
def test_compose_file_against_its_schema(tmp_path, mistake):
    path = tmp_path / "compose.json"
    path.write_text(json.dumps(COMPOSE | {"services": {n: s | mistake for n, s in COMPOSE["services"].items()}}))
    status, text = run(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", path)
    assert (status, "helthcheck" in text) == ((1, True) if mistake else (0, False)), text


def test_compose_ports_are_on_loopback_and_its_mounted_files_exist():
    services = COMPOSE["services"].values()
    assert {port.split(":")[0] for each in services for port in each.get("ports", [])} == {"127.0.0.1"}
    sources = {volume.split(":")[0] for each in services for volume in each.get("volumes", [])}
    assert {each for each in sources if not (each.startswith("./") and (ROOT / each).exists())} == set(
        COMPOSE["volumes"]
    )


@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda each: f"{each['kind']}-{each['metadata']['name']}")
def test_manifest_against_its_schema(manifest):
    kubernetes_validate.validate(manifest, "1.33", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(manifest | {"sepc": {}}, "1.33", strict=True)


def test_every_rule_is_silent_while_all_is_well_and_fires_at_its_fault():
    status, text = run(program("promtool"), "test", "rules", RULE_TESTS)
    assert status == 0, text
    checks = [
        check for test in yaml.safe_load(RULE_TESTS.read_text("utf-8"))["tests"] for check in test["alert_rule_test"]
    ]
    tested = {(check["alertname"], "exp_alerts" in check) for check in checks}
    assert tested == {(rule["alert"], fires) for rule in RULES for fires in (False, True)}


def test_prometheus_takes_its_settings_and_the_dashboards_queries(tmp_path):
    rules = [{"record": f"query:{number}", "expr": query} for number, query in enumerate(DASHBOARD_QUERIES)]
    (tmp_path / "rules.yml").write_text(yaml.safe_dump({"groups": [{"name": "dashboard", "rules": rules}]}))
    (tmp_path / "token").write_text("a-token")
    settings = (DEPLOY / "prometheus" / "prometheus.yml").read_text().replace("/run/secrets", str(tmp_path))
    (tmp_path / "prometheus.yml").write_text(settings)
    status, text = run(program("promtool"), "check", "config", tmp_path / "prometheus.yml")
    assert (status, f"{len(rules)} rules found" in text) == (0, True), text


def test_manual_says_what_to_do_about_each_alert():
    manual = (ROOT / "docs" / "operations.md").read_text("utf-8")
    assert [rule["alert"] for rule in RULES if f"| `{rule['alert'].removeprefix('Marginwire')}` |" not in manual] == []
