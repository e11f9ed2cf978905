"""Listens to the broker for a while, in a session of its own that disturbs no running service."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from edge.metering.meter_proposal import Proposal, propose
from edge.protocol.mqtt_link import Delivery, Link, wait_for_traffic
from firmware_config.errors import HeatcastError
from firmware_config.settings import Broker

_MOST_PROPOSALS = 20


@contextmanager
def visiting(broker: Broker, folder: Path, topics: Sequence[str]) -> Iterator[Link]:
    """The link is either up or has its `trouble`."""
    with closing(Link(broker, folder, f"visit{os.getpid()}", topics)) as link:
        while not link.is_up and not link.trouble:
            link.maintain()
            wait_for_traffic([link], 0.1)
        yield link


def deliveries(link: Link, seconds: float) -> Iterator[Delivery | None]:
    """None stands for a moment of silence."""
    deadline_s = time.monotonic() + seconds
    while link.is_up and time.monotonic() < deadline_s:
        link.maintain()
        wait_for_traffic([link], 0.2)
        yield from link.inbox
        if not link.inbox:
            yield None
        link.settle()


def find_meters(broker: Broker, folder: Path, topic: str, seconds: float) -> list[Proposal]:
    """Stops early once something is found and no more has turned up for a few seconds, or at Ctrl-C."""
    found: dict[str, Proposal] = {}
    found_s = float("inf")
    with visiting(broker, folder, [topic]) as link:
        if link.trouble:
            raise HeatcastError(link.trouble)
        try:
            for delivery in deliveries(link, seconds):
                is_new = delivery and delivery.topic not in found and not _is_output(delivery.topic)
                if delivery and is_new and (proposal := propose(delivery.topic, delivery.payload)):
                    found[delivery.topic], found_s = proposal, time.monotonic()
                if len(found) >= _MOST_PROPOSALS or time.monotonic() > found_s + 3:
                    break
        except KeyboardInterrupt:
            pass
    return list(found.values())


def _is_output(topic: str) -> bool:
    return topic.startswith("heatcast/") or topic.endswith("/config")
