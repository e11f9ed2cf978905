"""One site in the running service: what it has received goes into the store, and its forecasts go out."""

import json
import logging
import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from edge.core.causes import Cause
from edge.core.reasons import Code, Reason
from edge.core.times import floor_to_step
from edge.metering import Message, Parsed, Problem
from edge.protocol.forecast_payload import PublishedForecast
from edge.protocol.mqtt_link import Delivery, Link
from edge.service.online_flag import OnlineFlag
from edge.service.pacing import QUIET_S, CommitPace, ForecastPace
from edge.service.simple_outputs import SimpleOutputs
from edge.service.site_link import WINDOW, SiteLink
from edge.service.subscriptions import stale_subscriptions
from edge.site.early_readings import reconsider_early_readings
from edge.site.live_site import LiveSite
from edge.site.message_clock import take_by_message_clock
from edge.site.message_routing import read_message
from edge.site.site_status import Status
from edge.store.facts import ServiceState, WeatherMemory
from edge.store.home import Home
from firmware_config.settings import Settings, SiteSettings

if TYPE_CHECKING:
    from edge.modbus.polling import Poll
    from edge.service.fleet_service import FleetOutcome, FleetService
    from edge.weather.fetcher import Fetcher

_FEWEST_RECEIPTS = 40  # a broker that restarts may have forgotten the last acknowledgements
_MOST_UNCONFIRMED = 400  # publications; beyond this the broker is not keeping up, and gets only the newest

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """What a transaction leaves to be done once it is committed."""

    forecasts: list[PublishedForecast]
    status: Status
    issued_at_s: float | None
    has_news: bool
    fleet: "FleetOutcome | None"
    stale_topics: set[str]


class SiteService:
    """Each site has its own connection, since a connection has only one last will."""

    def __init__(self, settings: Settings, site: SiteSettings, home: Home, real_clock: bool) -> None:
        self.site, self._real_clock, self._has_broker = site, real_clock, bool(settings.broker.host)
        self.link = SiteLink(settings.broker, home.path, site)
        self.outputs = SimpleOutputs(settings.outputs, site, self.link, real_clock)
        self.status: Status | None = None  # as of the last commit
        self._polls: list[Poll] = []
        self.forecast_pace = ForecastPace(site.step_s, site.wait_seconds)
        self._commit_pace = CommitPace(settings.storage.commit_seconds if real_clock else 0)
        self._fetcher: Fetcher | None = None
        self._fetched: list[Delivery] | None = None
        self._known_link: tuple[int, str] | None = None
        self._greeted = 0  # the number of the connection
        self._published: dict[str, object] = {}
        self._fleet: FleetService | None = None
        self.links: list[Link] = [self.link] if self._has_broker else []
        if self._has_broker and settings.outputs.plain_numbers and settings.outputs.online_flag:
            self.links.append(OnlineFlag(settings.broker, home.path, site, self.link))
        if not self._has_broker and site.meter not in site.polled_sources:
            log.warning("%s: no load can arrive. Set broker.host, or run `modbus add`.", site.id)
        if settings.fleet.host:
            from edge.service import fleet_service

            self._fleet = fleet_service.FleetService(settings.fleet, site, home, real_clock)
            self.links.append(self._fleet.link)

    def receive(self, poll: "Poll") -> None:
        self._polls.append(poll)

    def _is_due(self, now_s: float) -> bool:
        link, newest_load_s = self.link, self.status.newest_load_s if self.status else None
        # At a start the broker's queue comes first, or the days it holds would be learned as empty.
        heard_s = link.heard_s if link.is_up or link.trouble or not self._has_broker else time.monotonic()
        return self._real_clock and self.forecast_pace.is_due(now_s, newest_load_s, heard_s)

    def needs_work(self) -> bool:
        link, now_s = self.link, time.time()
        if self._fetcher and self._fetched is None and (answer := self._fetcher.poll()):
            self._fetched = [Delivery(self.site.topic("weather"), answer.payload, False, now_s)] * bool(
                answer.payload
            )
        if link.is_full or self._fetched is not None or self._known_link != (link.connections, link.trouble):
            return True
        if (link.inbox or self._polls) and time.monotonic() - link.heard_s >= QUIET_S:
            unacknowledged = sum(delivery.mid > 0 for delivery in link.inbox)
            if self._commit_pace.allows(unacknowledged, link.heard_s) or self.forecast_pace.awaits_step(
                now_s
            ):
                return True
        return self._is_due(now_s) or bool(self._fleet and self._fleet.needs_work())

    def work(
        self, live: LiveSite, now_s: float, gateway_reasons: list[Reason], settings_trouble: str | None
    ) -> Outcome:
        """It may be run again after a rollback, so it changes nothing but the live site and its store."""
        store = live.store
        live.gateway_reasons = gateway_reasons
        self._take_polls(live)
        self._take_inbox(live)
        taken = self._fleet.take(live) if self._fleet else None
        issued_at_s = now_s if self._is_due(now_s) else None
        if issued_at_s is not None:
            if live.is_ahead_of(now_s):
                behind = Reason(Code.CLOCK_BEHIND, "stored readings are dated after the gateway's clock")
                live.gateway_reasons = [*gateway_reasons, behind]
            live.issue(floor_to_step(now_s, self.site.step_s), int(now_s))
        live.flush(int(now_s) if self._real_clock else live.intake.clock_s)
        clock = "real" if self._real_clock else "messages"
        fleet = self._fleet.prepare(live, taken) if self._fleet and taken else None
        contact = fleet.contact if fleet else None
        store.put_fact(ServiceState(clock, self.link.trouble or None, contact, settings_trouble))
        horizon_s = live.model.forecaster.site.horizon_s
        if self._fetcher and self._fetcher.horizon_s == horizon_s:
            store.put_fact(self._fetcher.memory)
        elif self.site.weather.provider != "off":
            from edge.weather.fetcher import Fetcher

            self._fetcher = Fetcher(self.site.weather, store.fact(WeatherMemory), horizon_s)
        status = Status.read(store, self.site, now_s, online=True, forecast=live.last_forecast)
        stale_topics = stale_subscriptions(store, self.site, self.link)
        outcome = Outcome(live.outbox, status, issued_at_s, live.has_news, fleet, stale_topics)
        live.outbox = []
        return outcome

    def _take_polls(self, live: LiveSite) -> None:
        for poll in self._polls:
            with live.surviving_errors(poll.time_s):
                if poll.trouble:
                    live.keep(Parsed(rejections=[Problem(Cause.UNAVAILABLE, poll.trouble)]), poll.time_s)
                elif self._real_clock:
                    # With no store, since a poll has no clock to correct and is no backlog.
                    message = Message(poll.topic, poll.payload, False, poll.time_s)
                    live.keep(read_message(live.settings, message), poll.time_s)
                else:
                    take_by_message_clock(live, poll.topic, poll.payload, False, poll.time_s)

    def _take_inbox(self, live: LiveSite) -> None:
        receipts = list(live.intake.receipts)
        for delivery in (*(self._fetched or ()), *self.link.inbox):
            # Stored, but the acknowledgement never got through. Taken again it would get a second time of arrival.
            if delivery.repeated and delivery.receipt in receipts:
                continue
            if delivery.mid:
                receipts.append(delivery.receipt)
            with live.surviving_errors(delivery.arrival_s):
                if self._real_clock:
                    parsed = read_message(live.settings, message := Message(*delivery[:4]), live.store)
                    reconsider_early_readings(live, message, parsed, delivery.uptime_s)
                    live.keep(parsed, delivery.arrival_s)
                else:
                    take_by_message_clock(live, *delivery[:4])
        if repeats := [delivery.repeated for delivery in self.link.inbox if delivery.mid]:
            # Repeats come before anything new, so while they last any receipt may yet be needed.
            needed = WINDOW if repeats[-1] else min(self.link.in_doubt, WINDOW)
            kept = receipts[-max(_FEWEST_RECEIPTS, needed) :]
            live.intake = replace(live.intake, receipts=tuple(kept))

    def finish(self, outcome: Outcome, is_on_disk: bool) -> None:
        """After the commit. What is only in memory is not acknowledged, so that the broker keeps it too."""
        if self._fleet and outcome.fleet:
            self._fleet.finish(outcome.fleet)
        link = self.link
        if link.inbox or self._polls:
            self._commit_pace.note_commit()
        if is_on_disk:
            link.settle()
        else:
            link.empty_inbox()
        self._fetched, self._polls, self.status = None, [], outcome.status
        self._known_link = (link.connections, link.trouble)
        if outcome.issued_at_s is not None:
            self.forecast_pace.note_issue(outcome.issued_at_s)
        if outcome.has_news:
            self.forecast_pace.note_news()
        if not link.is_up:
            return
        link.unsubscribe(outcome.stale_topics)
        if self._greeted != link.connections:
            self._greeted, self._published = link.connections, {}
        self.outputs.announce(outcome.status.forecast)
        self._publish_forecasts(outcome)
        status = outcome.status.document()
        if self._is_new("status", status | {"time": None, "data_age_s": None}):
            link.publish(self.site.topic("status"), json.dumps(status, allow_nan=False))

    def _publish_forecasts(self, outcome: Outcome) -> None:
        """The newest is also sent on a new connection, but on the real clock only while it is up to date."""
        latest, forecasts = outcome.status.forecast, outcome.forecasts
        if latest is None:
            return
        is_current = latest.issued_s == floor_to_step(time.time(), self.site.step_s) and not outcome.has_news
        if (self._real_clock and not forecasts and not is_current) or not self._is_new(
            "forecast", latest.payload
        ):
            return
        if not forecasts or self.link.unconfirmed > _MOST_UNCONFIRMED:
            forecasts = [latest]
        while forecasts:  # each is let go as it is sent, since it holds on to its payload
            self.link.publish(self.site.topic("forecast"), forecasts.pop(0).payload)
        self.outputs.publish(latest)

    def _is_new(self, name: str, content: object) -> bool:
        digest = hash(repr(content))
        is_new, self._published[name] = self._published.get(name) != digest, digest
        return is_new
