"""The routes file, and Kafka settings that the monitor must translate."""

import pickle
import ssl

import pytest

from marginwire_streams.alerts.credentials import credentials_for
from marginwire_streams.alerts.routes import load_routes
from marginwire_streams.console.errors import CannotRun
from tests.alerts.support import KEY, SECRET, routes_file
from tests.support.service import ROOT

GOOD = {"name": "desk", "url": "https://example.com/hunter2", "secret": SECRET}
LOGIN = {"security.protocol": "sasl_ssl", "sasl.username": "margin", "sasl.password": "hunter2"}


def test_the_example_loads_and_keeps_its_secrets_out_of_sight(monkeypatch):
    for name in ("RISK_DESK_SECRET", "M1_SECRET", "PAGER_SECRET"):
        monkeypatch.setenv(name, SECRET)
    monkeypatch.setenv("SLACK_WEBHOOK_URL", GOOD["url"])
    desk, chat, *_ = routes = load_routes(str(ROOT / "examples" / "alerts.toml"))
    assert desk.signing_key == KEY
    assert SECRET in desk.secrets
    assert chat.secrets == [GOOD["url"]]
    assert SECRET not in repr(routes)
    assert "hunter2" not in repr(routes)
    assert pickle.loads(pickle.dumps(routes)) == routes


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": None}, "route 1: missing required field `name`"),
        ({"name": "a/b"}, "route 'a/b': `name` must be"),
        ({"url": None}, "route 'desk': give either `url` or `url_env`"),
        ({"url": "ftp://example.com/hunter2"}, "`url` must be an http"),
        ({"url": "https://example.com:hunter2/"}, "`url` must be an http"),
        ({"secret": "hunter2"}, "`secret` must be at least 16 bytes"),
        ({"secret": "whsec_hunter2!"}, "must be base64"),
        ({"secret_env": "BOTH"}, "give either `secret` or `secret_env`"),
        ({"secret": None, "secret_env": "NEVER_SET"}, "`secret_env` names NEVER_SET, which is not set"),
        ({"secret": None, "secret_env": "hunter2"}, "`secret_env` must be the name of"),
        ({"format": "slack"}, "a slack route takes no `secret`"),
        ({"kinds": ["margin_calls"]}, "`kinds` has no 'margin_calls'; choose from margin_call,"),
        ({"members": []}, "`members`"),
        ({"members": "M1"}, "`members`"),
        ({"member": ["M1"]}, "unknown field `member`"),
        ({"min_severity": "high"}, "`min_severity`"),
        ({"timeout_seconds": 0}, "`timeout_seconds`"),
    ],
)
def test_a_bad_route_is_refused_by_name_and_field_without_its_secrets(tmp_path, change, message):
    route = {name: value for name, value in (GOOD | change).items() if value is not None}
    with pytest.raises(CannotRun) as refusal:
        load_routes(routes_file(tmp_path, route))
    assert message in str(refusal.value)
    assert "hunter2" not in str(refusal.value).replace(str(tmp_path), "")


def test_two_routes_cannot_share_a_name(tmp_path):
    with pytest.raises(CannotRun, match="route 'desk': `name` is that of an earlier route"):
        load_routes(routes_file(tmp_path, GOOD, GOOD))


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, "cannot read"), ("", "no routes"), ("[route]", "no routes"), ("[[routes]]", "`routes`"), ("=", "not TOML")],
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    if text is not None:
        (tmp_path / "alerts.toml").write_text(text)
    with pytest.raises(CannotRun, match=message):
        load_routes(str(tmp_path / "alerts.toml"))


def test_sasl_over_tls_is_translated_and_checks_the_broker():
    credentials = credentials_for(LOGIN | {"sasl.mechanisms": "SCRAM-SHA-512"})
    assert (credentials.protocol.value, credentials.mechanism.value) == ("SASL_SSL", "SCRAM-SHA-512")
    assert (credentials.ssl_context.check_hostname, credentials.ssl_context.verify_mode) == (True, ssl.CERT_REQUIRED)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sasl.mechanism": "OAUTHBEARER"}, "needs a sasl.mechanism of PLAIN"),
        ({"ssl.keystore.location": "store.p12"}, "nothing like ssl.keystore.location"),
        ({"ssl.ca.location": "missing.pem"}, "cannot use ssl.ca.location"),
    ],
)
def test_a_kafka_setting_that_cannot_be_translated_is_named(settings, message):
    with pytest.raises(CannotRun, match=message):
        credentials_for(LOGIN | settings)
