"""Readiness and watchdog messages for a service of `Type=notify`."""

import contextlib
import os
import socket
import time


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._ready = False
        self._fed_at = 0.0

    def progress(self) -> None:
        if not self._ready:
            self._ready = True
            self._send("READY=1")
        if time.monotonic() - self._fed_at >= 1:
            self._fed_at = time.monotonic()
            self._send("WATCHDOG=1")

    def reloading(self) -> None:
        self._ready = False
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, text: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
                line.sendto(text.encode(), socket.MSG_DONTWAIT, self._address)
