"""The service's loop. One thread does all but wait for other parties, so the watchdog vouches for it."""

import logging
import signal
import time
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

from edge.core.reasons import Reason
from edge.core.scheduler import Timer
from edge.protocol.mqtt_link import wait_for_traffic
from edge.service.freed_memory import return_freed_memory
from edge.service.pacing import QUIET_S, ClockWatch
from edge.service.retained_topics import RetainedTopics
from edge.service.settings_watch import SettingsWatch
from edge.service.site_service import SiteService
from edge.service.store_failover import StoreFailover
from edge.service.systemd import Watchdog, notify
from edge.store.home import Home
from firmware_config.errors import HeatcastError
from firmware_config.settings import Settings

if TYPE_CHECKING:
    from edge.service.modbus_service import ModbusService

_IDLE_S = 0.5

log = logging.getLogger(__name__)


class Gateway:
    def __init__(self, home: Home, real_clock: bool) -> None:
        self._home, self._real_clock = home, real_clock
        self._settings = SettingsWatch(home)
        self._clock, self._watchdog = ClockWatch(), Watchdog()
        self._stopping = False

    def run(self) -> None:
        """Until SIGTERM or SIGINT."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._stop)
        with self._home.serving(), closing(StoreFailover(self._home)) as failover:
            while not self._stopping:
                try:
                    with ExitStack() as started:
                        self._serve(failover, self._settings.wanted, started)
                except HeatcastError as error:
                    if not self._settings.fall_back(error):
                        raise
            notify("STOPPING=1")
        log.info("Stopped.")

    def _stop(self, *_: object) -> None:
        self._stopping = True

    def _serve(self, failover: StoreFailover, settings: Settings, started: ExitStack) -> None:
        """Until the service is stopped or its settings change."""
        failover.use(settings)
        sites = [SiteService(settings, site, self._home, self._real_clock) for site in settings.sites]
        links = [link for site in sites for link in site.links]
        modbus: ModbusService | None = None
        if settings.outputs.modbus_port or any(site.polled_sources for site in settings.sites):
            from edge.service import modbus_service

            modbus = started.enter_context(closing(modbus_service.ModbusService(settings, sites)))
        retained = RetainedTopics(self._home, settings)
        self._work(failover, sites)
        self._settings.note_started()
        log.info("Serving %s from %s.", ", ".join(site.id for site in settings.sites), self._home.path)
        notify("READY=1")
        upkeep, reasons = Timer(), self._reasons(failover)
        while not self._stopping and self._settings.wanted is settings:
            changed = False
            if upkeep.is_due:
                for link in links:
                    self._watchdog.feed()
                    link.maintain()
                retained.clear_leftovers(sites[0].link)
                if modbus:
                    modbus.maintain()
                changed = self._settings.check() or failover.needs_work
                upkeep.set(_IDLE_S)
            if reasons != (reasons := self._reasons(failover)):
                changed = True
                for site in sites:
                    site.forecast_pace.note_news()
            if due := [site for site in sites if site.needs_work() or changed]:
                self._work(failover, due)
            for site in sites:
                site.outputs.catch_up()
            if modbus:
                modbus.show_forecasts()
            is_arriving = any(link.inbox and time.monotonic() - link.heard_s < QUIET_S for link in links)
            wait_for_traffic(links, QUIET_S if is_arriving else _IDLE_S)
        self._work(failover, sites)
        for link in links:
            link.close()

    def _reasons(self, failover: StoreFailover) -> list[Reason]:
        return failover.reasons + (self._clock.reasons() if self._real_clock else [])

    def _work(self, failover: StoreFailover, sites: list[SiteService]) -> None:
        outcomes = failover.work(
            lambda live_sites: [
                site.work(
                    live_sites[site.site.id], time.time(), self._reasons(failover), self._settings.trouble
                )
                for site in sites
            ]
        )
        for site, outcome in zip(sites, outcomes, strict=True):
            site.finish(outcome, failover.is_on_disk)
        return_freed_memory()
