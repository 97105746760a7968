"""A paho client with the configured credentials, and its failures in words."""

import contextlib
import socket
import ssl
import threading
import time
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, WebsocketConnectionError
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from agent.config import MqttConfig
from agent.config.mqtt import Proxy
from agent.messages import iso_time

CONNECT_TIMEOUT_S = 15.0  # a mobile link needs more than paho's 5 s
MAX_PASSWORD_BYTES = 4096
UNSUPPORTED_VERSION = 132
_LOGIN_REFUSED = (134, 135)  # bad user name or password, not authorised
_CONNECT_STEPS = 3  # proxy, TLS and WebSocket

# OpenSSL's X509_V_ERR codes
_NOT_YET_VALID, _EXPIRED = 9, 10
_WRONG_NAME = (62, 64)


class LinkError(Exception):
    """The broker cannot be used; the text names the cause and never holds a secret."""


class _Client(Client):
    """paho limits each read while it connects, so a peer that trickles could hold it for ever. This sets a deadline."""

    proxy: Proxy | None = None
    proxy_password = ""

    def _create_socket(self) -> Any:
        self._handle: socket.socket | None = None  # stays usable when TLS takes the socket over
        limit_s = _CONNECT_STEPS * self.connect_timeout
        deadline = time.monotonic() + limit_s
        timer = threading.Timer(limit_s, self._cut)
        timer.daemon = True
        if self.proxy or self.transport == "websockets":  # TCP and TLS have a deadline each
            timer.start()
        try:
            return super()._create_socket()
        except (OSError, LinkError):
            if time.monotonic() >= deadline:
                raise TimeoutError from None
            raise
        finally:
            timer.cancel()
            if self._handle:
                self._handle.close()

    def _create_socket_connection(self) -> socket.socket:
        proxy = self.proxy
        if proxy is None:
            line = super()._create_socket_connection()
        else:
            try:
                line = socket.create_connection((proxy.host, proxy.port), self.connect_timeout)
            except OSError as error:
                raise LinkError(f"cannot reach the proxy ({error.strerror or error}); check proxy") from error
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._handle = line.dup()
        if proxy:
            _open_tunnel(line, self.host, self.port, proxy.username, self.proxy_password)
        return line

    def _cut(self) -> None:
        if self._handle:
            with contextlib.suppress(OSError):
                self._handle.shutdown(socket.SHUT_RDWR)


def _open_tunnel(line: socket.socket, host: str, port: int, username: str | None, password: str) -> None:
    """Asks an HTTP proxy for the broker. paho's own way needs PySocks, which would then load on every gateway."""
    import base64
    import http.client

    target = f"[{host}]:{port}" if ":" in host else f"{host.encode('idna').decode()}:{port}"
    request = f"CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n"
    if username:
        request += f"Proxy-Authorization: Basic {base64.b64encode(f'{username}:{password}'.encode()).decode()}\r\n"
    try:
        line.sendall(f"{request}\r\n".encode())
        with http.client.HTTPResponse(line, method="CONNECT") as answer:
            answer.begin()
    except (OSError, http.client.HTTPException) as error:
        line.close()
        raise LinkError("the proxy gives no HTTP answer; check proxy") from error
    if answer.status // 100 != 2:
        line.close()
        if answer.status == http.client.PROXY_AUTHENTICATION_REQUIRED or (username and answer.status == 401):
            raise LinkError("the proxy refused the login; check proxy_username and proxy_password_file")
        raise LinkError(f"the proxy does not connect to {target} (HTTP {answer.status}); check the url and its rules")


def make_client(
    config: MqttConfig, client_id: str, *, v5: bool = True, persistent: bool = False, manual_ack: bool = False
) -> Client:
    """Reads the credential files anew, so renewed ones apply from the next connection. Raises `LinkError`.

    `persistent` is for 3.1.1; MQTT 5 asks for a lasting session when it connects.
    """
    client = _Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=None if v5 else not persistent,
        protocol=MQTTProtocolVersion.MQTTv5 if v5 else MQTTProtocolVersion.MQTTv311,
        reconnect_on_failure=False,
        manual_ack=manual_ack,
        transport="websockets" if config.websocket_path else "tcp",
    )
    if config.websocket_path:
        client.ws_set_options(config.websocket_path)
    client.proxy = config.proxy
    if config.proxy and config.proxy.password_file:
        client.proxy_password = read_password(config.proxy.password_file)
    client.connect_timeout = min(CONNECT_TIMEOUT_S, config.ack_timeout_s)
    if config.username:
        client.username_pw_set(config.username, read_password(config.password_file) if config.password_file else None)
    if config.tls:
        client.tls_set_context(_tls_context(config))
    return client


def read_password(path: Path) -> str:
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_PASSWORD_BYTES + 1)
        password = data.decode("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise LinkError(f"cannot read password_file {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise LinkError(f"password_file {path} is not UTF-8 text") from None
    if not password or len(data) > MAX_PASSWORD_BYTES:
        raise LinkError(f"password_file {path} must hold a password of 1 to {MAX_PASSWORD_BYTES} bytes")
    return password


def _tls_context(config: MqttConfig) -> ssl.SSLContext:
    def refuse_passphrase() -> str:  # OpenSSL would wait for one on the terminal
        raise LinkError(f"key_file {config.key_file} has a passphrase; store the key without one")

    try:
        context = ssl.create_default_context(cafile=config.ca_file)
    except OSError as error:
        reason = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise LinkError(f"cannot use ca_file {config.ca_file}: {reason}") from None
    # Python 3.13 adds flags that refuse many a private CA, and that trust a chain without its root.
    context.verify_flags = ssl.VERIFY_X509_TRUSTED_FIRST
    if config.alpn:
        context.set_alpn_protocols([config.alpn])
    try:
        if config.cert_file:
            context.load_cert_chain(config.cert_file, config.key_file, refuse_passphrase)
    except OSError as error:
        reason = "they are not a matching PEM pair" if isinstance(error, ssl.SSLError) else error.strerror
        raise LinkError(f"cannot use cert_file {config.cert_file} and key_file {config.key_file}: {reason}") from None
    return context


def explain(error: BaseException | ReasonCode) -> str:
    """The cause of a failed connection, and what to check."""
    if isinstance(error, ReasonCode):
        if error.value in _LOGIN_REFUSED:
            return f"the broker refused the user name or password ({error}); check username and password_file"
        return f"the broker refused the connection: {error}"
    if isinstance(error, ssl.SSLCertVerificationError):
        return _explain_certificate(error)
    if isinstance(error, ssl.SSLError):
        reason = str(getattr(error, "reason", None) or error).lower().replace("_", " ")
        if "alert" in reason and ("certificate" in reason or "unknown ca" in reason):
            return f"the broker did not accept the client certificate ({reason}); check cert_file and key_file"
        if "no application protocol" in reason:
            return "the broker does not offer the ALPN protocol; check alpn"
        return f"TLS failed ({reason}); check that this is the broker's TLS port"
    if isinstance(error, WebsocketConnectionError):
        return "the server does not open a WebSocket; check the url's scheme, port and path"
    if isinstance(error, socket.gaierror):
        return "the broker's host name cannot be resolved; check the url and the gateway's DNS"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused; check the url's host and port, and that the broker runs"
    if isinstance(error, ConnectionResetError):
        return "the broker reset the connection; check that the url's mqtt:// or mqtts:// fits its port"
    if isinstance(error, TimeoutError):
        return "no answer from the broker; check the network link and any firewall"
    return (error.strerror if isinstance(error, OSError) else None) or str(error)


def _explain_certificate(error: ssl.SSLCertVerificationError) -> str:
    now = iso_time(time.time())
    if error.verify_code == _NOT_YET_VALID:
        return f"the broker's certificate is not valid yet: this machine's clock ({now}) is behind; set the clock"
    if error.verify_code == _EXPIRED:
        return f"the broker's certificate has expired, or this machine's clock ({now}) is ahead"
    if error.verify_code in _WRONG_NAME:
        return f"the broker's certificate is for another host name ({error.verify_message}); check the url"
    return f"the broker's certificate is not signed by a trusted CA ({error.verify_message}); check ca_file"
