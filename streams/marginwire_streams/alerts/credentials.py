"""librdkafka's security settings, as Faust's credentials."""

import ssl
from collections.abc import Mapping
from pathlib import Path

import faust

from marginwire_streams.console.errors import CannotRun

_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_TRANSLATED = {
    *("sasl.mechanism", "sasl.mechanisms", "sasl.username", "sasl.password"),
    *("ssl.ca.location", "ssl.ca.pem", "ssl.certificate.location", "ssl.key.location", "ssl.key.password"),
    *("ssl.cipher.suites", "ssl.endpoint.identification.algorithm"),
}
_WAY_OUT = "change it, or leave monitor out of --roles"


def credentials_for(client: Mapping[str, str]) -> faust.SASLCredentials | faust.SSLCredentials | None:
    protocol = client.get("security.protocol", "PLAINTEXT").upper()
    if protocol not in _PROTOCOLS:
        raise CannotRun(f"security.protocol must be one of {', '.join(_PROTOCOLS)}")
    in_use = tuple(f"{layer}." for layer in ("sasl", "ssl") if layer.upper() in protocol)
    if others := sorted(name for name in client if name.startswith(in_use) and name not in _TRANSLATED):
        raise CannotRun(f"the monitor's Kafka client has nothing like {others[0]}; {_WAY_OUT}")
    context = _tls_context(client) if "SSL" in protocol else None
    if "SASL" not in protocol:
        return faust.SSLCredentials(context) if context else None
    mechanism = client.get("sasl.mechanism", client.get("sasl.mechanisms", "GSSAPI")).upper()
    if mechanism not in _MECHANISMS:
        raise CannotRun(f"the monitor needs a sasl.mechanism of {', '.join(_MECHANISMS)}; {_WAY_OUT}")
    username, password = client.get("sasl.username"), client.get("sasl.password")
    if not username or not password:
        raise CannotRun(f"{mechanism} needs sasl.username and sasl.password")
    return faust.SASLCredentials(username=username, password=password, mechanism=mechanism, ssl_context=context)


def _tls_context(client: Mapping[str, str]) -> ssl.SSLContext:
    setting = "ssl.ca.pem" if "ssl.ca.pem" in client else "ssl.ca.location"
    location = client.get("ssl.ca.location", "probe")
    try:
        context = ssl.create_default_context(
            cafile=None if location == "probe" or Path(location).is_dir() else location,
            capath=location if Path(location).is_dir() else None,
            cadata=client.get("ssl.ca.pem"),
        )
        if certificate := client.get("ssl.certificate.location"):
            setting = "ssl.certificate.location and ssl.key.location"
            # With no password at all, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(certificate, client.get("ssl.key.location"), client.get("ssl.key.password", ""))
        if ciphers := client.get(setting := "ssl.cipher.suites"):
            context.set_ciphers(ciphers)
    except (OSError, ValueError) as error:
        raise CannotRun(f"the monitor cannot use {setting}: {getattr(error, 'strerror', None) or error}") from None
    context.check_hostname = client.get("ssl.endpoint.identification.algorithm", "https").lower() != "none"
    if client.get("enable.ssl.certificate.verification", "true").lower() in ("false", "f", "0"):
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context
