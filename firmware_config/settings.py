"""The gateway's settings. Each is checked when it is made; docs/settings.md is generated from this file."""

import dataclasses
import re
from dataclasses import dataclass
from datetime import date, timedelta
from typing import ClassVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from firmware_config.errors import HeatcastError
from firmware_config.heating_plan import HeatingPlan
from firmware_config.sources import Source
from firmware_config.tables import setting, suggestion

SETTINGS_VERSION = 1
STEPS_S = {"5min": 300, "15min": 900, "30min": 1800, "1h": 3600}
POLLED_TOPICS = "$modbus/"  # the start of the topics of readings that the gateway fetches itself
_HOST = re.compile(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[\da-fA-F.]*:[\da-fA-F.]*:[\w:.%]*")
_PUBLIC_KEY = re.compile(r"ed25519:[0-9a-f]{64}")
_SITE_ID = re.compile(r"\w[\w.-]{0,63}")


@dataclass(frozen=True)
class Broker:
    """The MQTT broker that carries readings and forecasts."""

    table: ClassVar[str] = "broker"  # for messages that name a setting

    host: str = setting("localhost", "Its name or address. Empty means none, for a gateway on Modbus alone.")
    port: int = setting(1883, "Its port; 8883 is usual with TLS.", limits=(1, 65535))
    username: str = setting("", "The login, if the broker wants one.")
    password: str = setting("", "The login's password. It is never shown.", secret=True)
    password_file: str = setting("", "A file that holds the password instead, read at each connection.")
    tls: bool = setting(False, "Encrypt, and verify the broker's certificate and name.")
    ca_file: str = setting("", "The authority's certificate (PEM), if the system does not trust it.")
    cert_file: str = setting("", "This gateway's client certificate (PEM).")
    key_file: str = setting("", "The client certificate's key, if it is not in cert_file.")
    client_id: str = setting("heatcast", "Each site connects under this name, a hyphen and the site's id.")

    def __post_init__(self) -> None:
        if self.host and not _HOST.fullmatch(self.host):
            raise HeatcastError(
                "host must be a bare name or address. The port and login have their own keys."
            )
        if (self.ca_file or self.cert_file) and not self.tls:
            raise HeatcastError("A certificate is set but tls is false. Set tls to true.")
        if self.key_file and not self.cert_file:
            raise HeatcastError("key_file needs cert_file as well.")
        if (self.password or self.password_file) and not self.username:
            raise HeatcastError("A password needs a username as well.")

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Fleet(Broker):
    """The central broker, which takes history and brings new models. It may be the meter's broker."""

    table: ClassVar[str] = "fleet"

    host: str = setting("", "Its name or address. While this is empty, nothing is sent or accepted.")
    trusted_keys: tuple[str, ...] = setting(
        (), "Public keys from `heatcast fleet keygen`. With none, no model or command is accepted."
    )
    upload_minutes: int = setting(60, "How often history and status are sent.", limits=(1, 1440))

    def __post_init__(self) -> None:
        if self.host:
            super().__post_init__()
        if not all(map(_PUBLIC_KEY.fullmatch, self.trusted_keys)):
            raise HeatcastError(
                "trusted_keys takes public keys as `heatcast fleet keygen` prints them: ed25519: and 64 digits."
            )


@dataclass(frozen=True)
class Storage:
    """How much is kept, and how often the disk is written."""

    history_days: int = setting(1830, "Days of history to keep for each site.", limits=(90, 7400))
    commit_seconds: int = setting(
        45, "Frequent readings are saved to disk together, on average this often.", limits=(0, 600)
    )


@dataclass(frozen=True)
class Outputs:
    """What is published besides the forecast and the status."""

    plain_numbers: bool = setting(True, "Publish the forecast's key figures as bare numbers, for PLCs.")
    online_flag: bool = setting(
        True,
        "Publish plain/online, which is 0 while the gateway is away. It takes a second connection for each site.",
    )
    home_assistant: bool = setting(False, "Announce sensors through Home Assistant's MQTT discovery.")
    discovery_prefix: str = setting("homeassistant", "Home Assistant's discovery prefix.")
    modbus_port: int = setting(
        0, "Serve the forecasts over Modbus TCP on this port, read-only. 0 is off.", limits=(0, 65535)
    )
    modbus_host: str = setting(
        "127.0.0.1", "The address that it listens on. 0.0.0.0 opens it to all of the gateway's networks."
    )

    def __post_init__(self) -> None:
        if not _HOST.fullmatch(self.modbus_host):
            raise HeatcastError("modbus_host must be a bare address. The port goes into modbus_port.")
        if not re.fullmatch(r"[\w./-]+", self.discovery_prefix):
            raise HeatcastError("discovery_prefix must be a topic with no wildcard, such as homeassistant.")


@dataclass(frozen=True)
class Weather:
    """Fetching the weather forecast. Forecasts sent to the site's weather topic are always used."""

    provider: str = setting("off", "The service to ask.", choices=("off", "met_norway", "open_meteo"))
    latitude: float | None = setting(None, "Degrees north.", limits=(-90, 90))
    longitude: float | None = setting(None, "Degrees east.", limits=(-180, 180))
    contact: str = setting("", "Your e-mail address or web site, which MET Norway requires.")
    api_key: str = setting("", "Open-Meteo's key, needed for commercial use. It is never shown.", secret=True)
    base_url: str = setting("", "Another server with the provider's interface, such as your own.")
    timeout_seconds: int = setting(20, "How long one request may take.", limits=(1, 120))

    def __post_init__(self) -> None:
        if self.provider != "off" and None in (self.latitude, self.longitude):
            raise HeatcastError("Fetching the weather needs latitude and longitude as well.")
        if self.provider == "met_norway" and not self.contact:
            raise HeatcastError(
                "MET Norway's terms require a contact as well: an e-mail address or web site."
            )
        if not (self.contact.isascii() and self.contact.isprintable()):
            raise HeatcastError("contact is sent in an HTTP header, so it must be plain ASCII.")
        if self.base_url and not re.fullmatch(r"https?://[^\s@?#]+", self.base_url):
            raise HeatcastError("base_url must start with http:// or https://, and hold no login or query.")


@dataclass(frozen=True)
class SiteSettings:
    """One metered load with its own model. A gateway can serve several."""

    id: str
    timezone: str = setting("", "The site's time zone, such as Europe/Copenhagen. Required.")
    step: str = setting("15min", "The forecast's time step. A bundle must match it.", choices=tuple(STEPS_S))
    horizon_hours: int = setting(
        0, "How far ahead to forecast, with any model. 0 is as far as it was trained for.", limits=(0, 168)
    )
    max_load_kw: float | None = setting(
        None,
        "A load above this is a fault. Without it, the limit follows from the load so far.",
        limits=(0.001, 2e7),
    )
    negative_load: bool = setting(False, "Accept power below zero, as from a site that feeds electricity in.")
    peak_threshold_kw: float | None = setting(
        None, "Forecasts say whether, when and by how much the load will cross this.", limits=(0, 2e7)
    )
    closed_days: tuple[str, ...] = setting(
        (), 'Days to treat as holidays: dates and spans, such as "2026-12-24" or "2027-07-05..2027-07-25".'
    )
    heating_season: tuple[str, ...] = setting(
        (), 'When heating is on, in local time, such as "2026-10-04T10:00..2027-05-15". It is off otherwise.'
    )
    shutdowns: tuple[str, ...] = setting(
        (), 'When no heat is supplied, in local time, such as "2027-07-06T06:00..2027-07-09".'
    )
    autocorrelation: bool = setting(True, "Correct each forecast by the latest errors.")
    online_learning: bool = setting(True, "Let the model learn a little after each day.")
    mixing: str = setting(
        "ml_poly", "How the experts are weighted; off uses the neural network alone.",
        choices=("ml_poly", "ewa", "fixed_share", "off"),
    )  # fmt: skip
    backend: str = setting(
        "auto", "The library that runs the neural network; auto takes the lightest one installed, or else numpy.",
        choices=("auto", "onnx", "tflite", "numpy"),
    )  # fmt: skip
    wait_seconds: int = setting(
        20, "How long a forecast waits for the reading that completes the step before it.", limits=(0, 240)
    )
    modbus_unit: int = setting(
        0,
        "The site's unit id on the Modbus server. With 0, the first site is 1, the next 2 and so on.",
        limits=(0, 247),
    )
    modbus_resolution_kw: float = setting(
        0.1, "What one count of the Modbus server's 16-bit loads stands for.", limits=(0.001, 1000)
    )
    weather: Weather = dataclasses.field(default_factory=Weather)
    sources: tuple[Source, ...] = ()

    def __post_init__(self) -> None:
        check_site_id(self.id)
        check_timezone(self.timezone)
        self.closed_dates()
        HeatingPlan.parse(self.heating_season, self.shutdowns, self.zone)

    @property
    def step_s(self) -> int:
        return STEPS_S[self.step]

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def topic(self, name: str) -> str:
        return f"heatcast/{self.id}/{name}"

    @property
    def meter(self) -> Source | None:
        """None if the load comes as the native payload."""
        return next((source for source in self.sources if source.quantity == "load_kw"), None)

    @property
    def meter_topic(self) -> str:
        return self.meter.topic if self.meter else self.topic("meter")

    @property
    def polled_sources(self) -> list[Source]:
        return [source for source in self.sources if source.topic.startswith(POLLED_TOPICS)]

    @property
    def input_topics(self) -> list[str]:
        mapped = [source.topic for source in self.sources if source not in self.polled_sources]
        return list(dict.fromkeys([self.topic("meter"), self.topic("weather"), *mapped]))

    def closed_dates(self) -> frozenset[date]:
        days: set[date] = set()
        for entry in self.closed_days:
            try:
                first, last = (date.fromisoformat(entry.split("..", 1)[end].strip()) for end in (0, -1))
            except ValueError:
                raise HeatcastError(
                    f"closed_days has {entry!r}. Write 2026-12-24, or 2027-07-05..2027-07-25 for a span."
                ) from None
            if not 0 <= (last - first).days <= 366:
                raise HeatcastError(f"closed_days has {entry!r}. A span runs forwards, for a year at most.")
            days.update(first + timedelta(offset) for offset in range((last - first).days + 1))
        return frozenset(days)


@dataclass(frozen=True)
class Settings:
    broker: Broker
    storage: Storage
    outputs: Outputs
    sites: tuple[SiteSettings, ...]
    fleet: Fleet = dataclasses.field(default_factory=Fleet)

    def __post_init__(self) -> None:
        if len(self.modbus_units) < len(self.sites):
            raise HeatcastError("Two sites have the same unit on the Modbus server. Give each a modbus_unit.")

    @property
    def modbus_units(self) -> dict[int, SiteSettings]:
        return {site.modbus_unit or place: site for place, site in enumerate(self.sites, 1)}

    def site(self, site_id: str | None) -> SiteSettings:
        """The site of that id, or the only one."""
        by_id = {site.id: site for site in self.sites}
        if site_id is None and len(by_id) > 1:
            raise HeatcastError(f"This gateway serves {', '.join(by_id)}. Choose one with --site.")
        if site_id is not None and site_id not in by_id:
            raise HeatcastError(f"There is no site {site_id!r} here. This gateway serves {', '.join(by_id)}.")
        return by_id[site_id] if site_id else self.sites[0]


def check_site_id(site_id: str) -> str:
    if not _SITE_ID.fullmatch(site_id):
        raise HeatcastError(
            f"{site_id!r} cannot be a site's id, which goes into topics. "
            "Use up to 64 letters, digits, hyphens, dots and underscores."
        )
    return site_id


def check_timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        zones = sorted(available_timezones())
        by_city = [zone for zone in zones if zone.lower().endswith(f"/{name.lower()}")]
        hint = f" Did you mean {by_city[0]}?" if by_city else suggestion(name, zones)
        problem = f"Unknown timezone {name!r}." if name else "The timezone is missing."
        raise HeatcastError(problem + (hint or " Use a name such as Europe/Copenhagen.")) from None
    return name
