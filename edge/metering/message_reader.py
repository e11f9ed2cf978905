"""One MQTT message to readings. Whatever the bytes, the outcome is a `Parsed`, never an exception."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from edge.core.causes import Cause
from edge.core.quantities import EXPECTED_QUANTITIES, QUANTITIES
from edge.core.series import Series
from edge.core.times import HOUR_S, ceil_to_step, floor_to_step, format_time
from edge.metering.parsed_message import Parsed, noting
from edge.metering.payload_values import Unreadable, decode, excerpt, to_object, to_quantity
from edge.metering.reading_times import LATEST_S, LONGEST_PAUSE_S, Message, point_time_s, step_start_s
from edge.metering.readings import PLAUSIBLE, Problem, Reading, mean_channel
from edge.metering.source_reader import Sender, SourceReader
from firmware_config.sources import Source
from firmware_config.units import DIMENSIONS, unit_of

WEATHER_GAP_S = 12 * HOUR_S  # the widest gap between points that is interpolated
_LIKE_LOAD = re.compile(r"(^|_)(load|kwh?)", re.IGNORECASE)


def _native(value: Any, quantity: str) -> float:
    return to_quantity([value], unit_of("", DIMENSIONS[quantity], quantity), PLAUSIBLE[quantity], quantity)


@dataclass(frozen=True)
class MessageReader:
    """Reads the messages of one site. Times without an offset are in `zone`.

    `senders`, by quantity, is updated with each mapped message. Without it, each is judged by itself.
    """

    zone: ZoneInfo
    step_s: int
    sources: Sequence[Source] = ()
    senders: dict[str, Sender] | None = None

    def meter(self, message: Message) -> Parsed:
        """The native payload: means over the step that starts at `time`, or else over the one just ended."""
        parsed = Parsed()
        with noting(parsed.rejections):
            document = to_object(decode(message.payload))
            present = [name for name in QUANTITIES if document.get(name) is not None]
            if not present:
                cause = Cause.UNAVAILABLE if "load_kw" in document else Cause.MISSING_FIELD
                raise Unreadable(cause, f"no load_kw in {excerpt(document)}")
            time_s = step_start_s(document, message, self.zone, self.step_s, parsed.warnings)
            if "load_kw" in document and "load_kw" not in present:
                parsed.rejections.append(Problem(Cause.UNAVAILABLE, "load_kw is null"))
            elif "load_kw" not in document and any(map(_LIKE_LOAD.search, document.keys() - QUANTITIES)):
                parsed.rejections.append(Problem(Cause.MISSING_FIELD, f"no load_kw in {excerpt(document)}"))
            for name in present:
                with noting(parsed.rejections):
                    value = _native(document[name], name)
                    parsed.add(Reading(time_s, mean_channel(name), value), time_s + self.step_s)
        return parsed

    def weather(self, message: Message) -> Parsed:
        """Points, interpolated at the start of each step. The last point also stands for its own step."""
        parsed = Parsed()
        with noting(parsed.rejections):
            points = to_object(decode(message.payload)).get("points")
            if not isinstance(points, list):
                raise Unreadable(Cause.MISSING_FIELD, "no list of points")
            known: dict[str, dict[int, float]] = {}
            time_s = 0
            for point in points:
                with noting(parsed.rejections):
                    time_s = point_time_s(to_object(point).get("time"), message, self.zone, time_s)
                    for name in EXPECTED_QUANTITIES:
                        if point.get(name) is not None:
                            with noting(parsed.rejections):
                                value = _native(point[name], name)
                                known.setdefault(name, {})[time_s] = value
            if known:
                parsed.weather = points_on_grid(known, self.step_s)
            elif not parsed.rejections:
                raise Unreadable(Cause.MISSING_FIELD, f"no point has any of {', '.join(EXPECTED_QUANTITIES)}")
        return parsed

    def mapped(self, message: Message) -> Parsed:
        """The readings of every source whose topic matches."""
        parsed = Parsed()
        sources = [source for source in self.sources if source.matches(message.topic)]
        with noting(parsed.rejections):
            document = decode(message.payload) if sources else None
            for source in sources:
                reader = SourceReader(source, message, self.zone, self._sender(source), parsed)
                reader.read(document)
                if self.senders is not None:
                    self.senders[source.quantity] = reader.sender
        return parsed

    def _sender(self, source: Source) -> Sender | None:
        if self.senders is None:
            return None
        known = self.senders.get(source.quantity)
        return known if known and known.topic == source.topic else Sender(source.quantity, source.topic)


def points_on_grid(known: dict[str, dict[int, float]], step_s: int) -> Series:
    """`known` gives each quantity's values by time."""
    first_s, last_s = min(map(min, known.values())), max(map(max, known.values()))
    if last_s - first_s > 2 * LONGEST_PAUSE_S:
        raise Unreadable(Cause.WRONG_TIME, f"points from {format_time(first_s)} to {format_time(last_s)}")
    start_s = floor_to_step(first_s, step_s)
    grid_s = np.arange(start_s, ceil_to_step(last_s + 1, step_s), step_s, dtype=np.int64)
    columns = {}
    for name, points in known.items():
        times_s = np.array(sorted(points), dtype=np.int64)
        values = np.interp(grid_s, times_s, [points[time_s] for time_s in times_s.tolist()])
        after = np.searchsorted(times_s, grid_s)
        next_s = np.append(times_s, LATEST_S)[after]
        between = next_s - np.append(0, times_s)[after] <= WEATHER_GAP_S
        columns[name] = np.where(between | (next_s < grid_s + step_s), values, np.nan)
    return Series(start_s, step_s, columns)
