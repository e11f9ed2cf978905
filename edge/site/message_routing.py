"""Picks the reader for a message by its topic."""

from dataclasses import dataclass, replace

from edge.core.sun import place_of
from edge.metering import Message, MessageReader, Parsed
from edge.metering.source_reader import Sender
from edge.store.facts import Fact
from edge.store.site_store import SiteStore
from edge.weather.responses import as_native_payload
from firmware_config.settings import SiteSettings


@dataclass(frozen=True)
class Senders(Fact):
    name = "senders"
    each: tuple[Sender, ...] = ()


def read_message(site: SiteSettings, message: Message, store: SiteStore | None = None) -> Parsed:
    """A topic that is not one of the site's inputs gives nothing.

    Give `store` where the readings will be kept: it remembers the senders' clocks and rhythms.
    """
    reader, topic = MessageReader(site.zone, site.step_s, site.sources), message.topic
    if not any(source.topic == topic for source in site.sources):
        if topic == site.topic("meter"):
            return reader.meter(message)
        if topic == site.topic("weather"):
            payload = as_native_payload(message.payload, place_of(site.timezone))
            return reader.weather(replace(message, payload=payload))
        # A wide wildcard must not feed the gateway its own output.
        if topic.startswith(site.topic("")) or not any(source.matches(topic) for source in site.sources):
            return Parsed()
    if store is None:
        return reader.mapped(message)
    senders = {sender.quantity: sender for sender in store.fact(Senders).each}
    parsed = replace(reader, senders=senders).mapped(message)
    store.put_fact(Senders(tuple(senders.values())))
    return parsed
