"""One request to a weather service, by its rules."""

import http.client
import math
import time
import urllib.error
import urllib.request
import zlib
from dataclasses import dataclass
from email.message import Message as Headers
from email.utils import parsedate_to_datetime
from urllib.parse import urlencode

from edge.core.limits import MAX_PAYLOAD_BYTES
from edge.core.sun import Place
from edge.core.times import DAY_S
from edge.weather.dialling import open_url
from edge.weather.responses import OPEN_METEO_NAMES, as_native_payload
from firmware_config.settings import Weather

_SPARE_DAYS = 3  # Open-Meteo counts from last midnight, and the answer must outlast an outage
_AFTER_REFUSAL_S, _AFTER_THROTTLING_S = 3600, 600
_ADVICE = {
    400: "Check the coordinates and api_key.",
    401: "Check api_key.",
    403: "Check contact and api_key.",
    404: "Check base_url.",
    429: "The service is throttling requests; the gateway waits.",
}


@dataclass(frozen=True)
class Answer:
    payload: bytes = b""  # empty if nothing has changed, or on trouble
    last_modified: str = ""
    wait_s: float = 0  # the least that the service asks for before the next request
    trouble: str = ""
    deprecated: bool = False


def request_url(weather: Weather, horizon_s: int = DAY_S) -> str:
    # MET Norway refuses more than four decimals.
    latitude, longitude = (f"{degrees:.4f}" for degrees in (weather.latitude, weather.longitude))
    if weather.provider == "met_norway":
        server, path = "https://api.met.no", "/weatherapi/locationforecast/2.0/compact"
        query = {"lat": latitude, "lon": longitude}
    else:
        server, path = f"https://{'customer-' if weather.api_key else ''}api.open-meteo.com", "/v1/forecast"
        query = {
            "latitude": latitude,
            "longitude": longitude,
            "hourly": ",".join(OPEN_METEO_NAMES),
            "wind_speed_unit": "ms",
            "timeformat": "unixtime",
            "past_days": "2",
            "forecast_days": str(max(5, math.ceil(horizon_s / DAY_S) + _SPARE_DAYS)),
        } | ({"apikey": weather.api_key} if weather.api_key else {})
    return f"{(weather.base_url or server).rstrip('/').removesuffix(path)}{path}?{urlencode(query, safe=',')}"


def _wait_s(headers: Headers) -> float:
    """Measured from the server's own date, since the gateway's clock may be wrong."""
    until = headers.get("Retry-After") or headers.get("Expires") or ""
    try:
        if until.isdecimal():
            return int(until)
        now_s = parsedate_to_datetime(headers["Date"]).timestamp() if "Date" in headers else time.time()
        return parsedate_to_datetime(until).timestamp() - now_s
    except (ValueError, OverflowError):
        return 0


def _body(response: http.client.HTTPResponse, deadline_s: float) -> bytes:
    body = b""
    while len(body) <= MAX_PAYLOAD_BYTES and (chunk := response.read1(65536)):
        body += chunk
        if time.monotonic() > deadline_s:
            raise TimeoutError("timed out")
    if response.headers.get("Content-Encoding") in ("gzip", "deflate"):
        body = zlib.decompressobj(32 + zlib.MAX_WBITS).decompress(body, MAX_PAYLOAD_BYTES + 1)
    return body


def fetch(weather: Weather, last_modified: str = "", horizon_s: int = DAY_S) -> Answer:
    """Blocks, and never raises. Its trouble never quotes the address, which may hold the key."""
    headers = {"User-Agent": f"heatcast/1 {weather.contact}".strip(), "Accept-Encoding": "gzip"}
    if last_modified:
        headers["If-Modified-Since"] = last_modified
    deadline_s = time.monotonic() + weather.timeout_seconds
    place = Place(weather.latitude or 0, weather.longitude or 0)
    try:
        request = urllib.request.Request(request_url(weather, horizon_s), headers=headers)
        with open_url(request, weather.timeout_seconds) as response:
            payload = as_native_payload(_body(response, deadline_s), place)
    except urllib.error.HTTPError as error:
        error.close()
        if error.code == 304:
            return Answer(last_modified=last_modified, wait_s=_wait_s(error.headers))
        advice = _ADVICE.get(error.code, "The gateway will try again.")
        wait_s = _wait_s(error.headers)
        if error.code in _ADVICE:  # asking again soon would not help, and may get the address banned
            is_told = error.code == 429 and "Retry-After" in error.headers
            wait_s = max(wait_s, _AFTER_THROTTLING_S if is_told else _AFTER_REFUSAL_S)
        return Answer(wait_s=wait_s, trouble=f"{weather.provider} answered {error.code}. {advice}")
    except (OSError, http.client.HTTPException, zlib.error, ValueError) as error:
        cause = getattr(error, "reason", error) if isinstance(error, OSError) else type(error).__name__
        return Answer(
            trouble=f"{weather.provider} cannot be reached ({cause}). Check the network and the clock."
        )
    if not payload.startswith(b'{"points": [{'):
        return Answer(trouble=f"{weather.provider} sent something that is not a forecast. Check base_url.")
    modified = response.headers.get("Last-Modified", "")
    return Answer(payload, modified, _wait_s(response.headers), deprecated=response.status == 203)
