"""Tells systemd that the service is ready and alive. Outside systemd it does nothing."""

import os
import socket
import time
from contextlib import suppress


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)


class Watchdog:
    def __init__(self) -> None:
        limit_us = os.environ.get("WATCHDOG_USEC", "")
        self._every_s = int(limit_us) / 4e6 if limit_us.isdecimal() else None
        self._due_s = 0.0

    def feed(self) -> None:
        if self._every_s and time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + self._every_s
            notify("WATCHDOG=1")
