"""One MQTT message to readings. Whatever the bytes, the outcome is a `Parsed`, never an exception."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from edge.metering import readings as channels
from edge.metering.payload import Unreadable, decode, excerpt, find, to_number, to_times_s
from edge.metering.readings import PLAUSIBLE, Problem, Reading, mean_channel, spot_channel
from edge.series import EXPECTED_QUANTITIES, QUANTITIES, Series
from edge.times import DAY_S, HOUR_S, ceil_to_step, floor_to_step, format_time
from firmware_config.sources import Source
from firmware_config.units import UNITLESS, Unit, unit_of

_EARLIEST_S = 978_393_600  # 2001-01-02: devices without a clock start in 1970, 2000 or 2001
_LATEST_S = 4_102_444_800  # 2100
_OLDEST_S = 3653 * DAY_S  # before the present
_CLOCK_SKEW_S = 600
_LONGEST_PAUSE_S = 400 * DAY_S  # between two messages, when only they tell the time
_WEATHER_REACH_S = 100 * DAY_S  # either side of the present
_WEATHER_GAP_S = 12 * HOUR_S  # the widest gap between points that is interpolated
_MOST_PROBLEMS = 20  # reported of one message
_SWITCH = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}


@dataclass(frozen=True)
class Message:
    """`arrival_s` is None under `--clock messages`; `newest_s` is then the latest `Parsed.clock_s` so far."""

    topic: str
    payload: bytes
    retained: bool = False
    arrival_s: float | None = None
    newest_s: int | None = None

    @property
    def now_s(self) -> float | None:
        return self.newest_s if self.arrival_s is None else self.arrival_s


@dataclass
class Parsed:
    """A rejection lost a value; a warning did not. `weather` is set only by `MessageReader.weather`."""

    readings: list[Reading] = field(default_factory=list)
    weather: Series | None = None
    rejections: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    clock_s: int | None = None

    def add(self, reading: Reading, clock_s: int) -> None:
        self.readings.append(reading)
        self.clock_s = max(clock_s, self.clock_s or 0)


@contextmanager
def _noting(problems: list[Problem]) -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        if len(problems) < _MOST_PROBLEMS:
            problems.append(Problem(*error.args))


def _convert(value: Any, unit: Unit, limits: tuple[float, float], name: str) -> float:
    if name == "control" and isinstance(value, str | bool):
        value = _SWITCH.get(str(value).lower(), value)
    number = to_number(value) * unit.factor + unit.offset
    if not limits[0] <= number <= limits[1]:
        raise Unreadable("out_of_range", f"{name} of {number:g}")
    return number


def _object(document: Any) -> dict[str, Any]:
    if document == "":
        raise Unreadable("unavailable", "an empty payload")
    if not isinstance(document, dict):
        raise Unreadable("malformed", f"not a JSON object: {excerpt(document)}")
    return document


@dataclass(frozen=True)
class MessageReader:
    """Reads the messages of one site. Times without an offset are in `zone`."""

    zone: ZoneInfo
    step_s: int
    sources: Sequence[Source] = ()

    def meter(self, message: Message) -> Parsed:
        """The native payload: means over the step that starts at `time`, or else over the one just ended."""
        parsed = Parsed()
        with _noting(parsed.rejections):
            document = _object(decode(message.payload))
            present = [name for name in QUANTITIES if document.get(name) is not None]
            if not present:
                cause = "unavailable" if "load_kw" in document else "missing_field"
                raise Unreadable(cause, f"no load_kw in {excerpt(document)}")
            time_s = self._step_start_s(document, message, parsed)
            if "load_kw" in document and "load_kw" not in present:
                parsed.rejections.append(Problem("unavailable", "load_kw is null"))
            for name in present:
                with _noting(parsed.rejections):
                    value = _convert(document[name], UNITLESS, PLAUSIBLE[name], name)
                    parsed.add(Reading(time_s, mean_channel(name), value), time_s + self.step_s)
        return parsed

    def weather(self, message: Message) -> Parsed:
        """Points, interpolated at the start of each step. The last point also stands for its own step."""
        parsed = Parsed()
        with _noting(parsed.rejections):
            points = _object(decode(message.payload)).get("points")
            if not isinstance(points, list):
                raise Unreadable("missing_field", "no list of points")
            known: dict[str, dict[int, float]] = {}
            previous_s = 0
            for point in points:
                with _noting(parsed.rejections):
                    times_s = to_times_s(_object(point).get("time"), self.zone)
                    time_s = times_s[0] if times_s[0] > previous_s else times_s[-1]
                    near_s = message.now_s or previous_s or time_s
                    if not _EARLIEST_S < time_s < _LATEST_S or abs(time_s - near_s) > self._reach_s(message):
                        raise Unreadable("wrong_time", f"a point at {excerpt(point['time'])}")
                    previous_s = time_s
                    for name in EXPECTED_QUANTITIES:
                        if point.get(name) is not None:
                            with _noting(parsed.rejections):
                                value = _convert(point[name], UNITLESS, PLAUSIBLE[name], name)
                                known.setdefault(name, {})[time_s] = value
            if known:
                parsed.weather = self._on_grid(known)
            elif not parsed.rejections:
                raise Unreadable("missing_field", f"no point has any of {', '.join(EXPECTED_QUANTITIES)}")
        return parsed

    def mapped(self, message: Message) -> Parsed:
        """The readings of every source whose topic matches."""
        parsed = Parsed()
        sources = [source for source in self.sources if source.matches(message.topic)]
        with _noting(parsed.rejections):
            document = decode(message.payload) if sources else None
            for source in sources:
                records = _records(document, source)
                # In a batch most records are about other things.
                ignored: list[Problem] = []
                before = len(parsed.readings)
                for record in records:
                    with _noting(ignored):
                        self._read_source(source, record, message, parsed)
                if len(parsed.readings) > before:
                    ignored = [problem for problem in ignored if problem.cause != "missing_field"]
                parsed.rejections += [problem for problem in ignored if problem not in parsed.rejections]
        return parsed

    def _read_source(self, source: Source, record: Any, message: Message, parsed: Parsed) -> None:
        if source.field:
            value = find(record if isinstance(record, list) else _object(record), source.field)
        elif isinstance(record, str):
            value = record
        else:
            raise Unreadable("malformed", f"JSON, but the source has no field: {excerpt(record)}")
        limits = (0.0, 1e13) if source.is_register else PLAUSIBLE[source.quantity]
        number = _convert(value, source.value_unit, limits, source.quantity)
        time_s = self._reading_time_s(source, record, message, parsed)
        channel = channels.REGISTER if source.is_register else spot_channel(source.quantity)
        parsed.add(Reading(time_s, channel, number), time_s)
        if source.is_register:
            for channel, path, unit, limits in (
                (channels.METER_POWER, source.power_field, unit_of(source.power_unit, ("power",), ""), (-1e3, 1e6)),
                (channels.FLOW, source.flow_field, unit_of(source.flow_unit, ("flow",), ""), (0.0, 1e5)),
                (channels.SUPPLY, source.supply_field, UNITLESS, (0.5, 200.0)),  # a failed sensor reads 0
                (channels.RETURN, source.return_field, UNITLESS, (0.5, 200.0)),
            ):  # fmt: skip
                if path:
                    with suppress(Unreadable):  # meters differ in what they send
                        parsed.add(
                            Reading(time_s, channel, _convert(find(record, path), unit, limits, "")), time_s
                        )

    def _own_time_s(self, value: Any, message: Message) -> int:
        """The time in a payload, if it can be believed."""
        times_s, now_s = to_times_s(value, self.zone), message.now_s
        time_s = times_s[0]
        if message.arrival_s is not None:
            time_s = times_s[-1] if times_s[-1] <= message.arrival_s + _CLOCK_SKEW_S else time_s
        elif now_s is not None and time_s < now_s or (time_s == now_s and len(times_s) > 1):
            time_s = times_s[-1]
        ahead_s = _LONGEST_PAUSE_S if message.arrival_s is None else _CLOCK_SKEW_S
        if not _EARLIEST_S < time_s < _LATEST_S or (now_s and not -_OLDEST_S <= time_s - now_s <= ahead_s):
            present = f" at {format_time(now_s)}" if now_s else ""
            raise Unreadable(
                "wrong_time", f"dated {excerpt(value)}{present}", time_s > (now_s or _EARLIEST_S)
            )
        return time_s

    def _reading_time_s(self, source: Source, record: Any, message: Message, parsed: Parsed) -> int:
        if source.time_field:
            try:
                return self._own_time_s(find(record, source.time_field), message)
            except Unreadable as error:
                cause = "wrong_time" if error.args[0] == "wrong_time" else "no_time"
                if message.retained or message.arrival_s is None:
                    raise Unreadable(cause, error.args[1]) from None
                parsed.warnings.append(Problem(cause, f"{error.args[1]}; used the time of arrival"))
        return _arrival_s(message)

    def _step_start_s(self, document: dict[str, Any], message: Message, parsed: Parsed) -> int:
        if "time" in document:
            try:
                return self._own_time_s(document["time"], message)
            except Unreadable as error:
                cause, detail, *ahead = error.args
                # Only a sender with no clock at all is known to mean the present.
                if ahead != [False] or message.retained or message.arrival_s is None:
                    raise Unreadable(cause, detail) from None
                parsed.warnings.append(Problem(cause, f"{detail}; used the time of arrival"))
        elif message.arrival_s is None:
            raise Unreadable("no_time", "no time in the payload")
        return floor_to_step(_arrival_s(message) - self.step_s / 2, self.step_s)

    @staticmethod
    def _reach_s(message: Message) -> int:
        return _LONGEST_PAUSE_S if message.arrival_s is None else _WEATHER_REACH_S

    def _on_grid(self, known: dict[str, dict[int, float]]) -> Series:
        first_s, last_s = min(map(min, known.values())), max(map(max, known.values()))
        if last_s - first_s > 2 * _LONGEST_PAUSE_S:
            raise Unreadable("wrong_time", f"points from {format_time(first_s)} to {format_time(last_s)}")
        start_s = floor_to_step(first_s, self.step_s)
        grid_s = np.arange(start_s, ceil_to_step(last_s + 1, self.step_s), self.step_s, dtype=np.int64)
        columns = {}
        for name, points in known.items():
            times_s = np.array(sorted(points), dtype=np.int64)
            values = np.interp(grid_s, times_s, [points[time_s] for time_s in times_s.tolist()])
            after = np.searchsorted(times_s, grid_s)
            next_s = np.append(times_s, _LATEST_S)[after]
            between = next_s - np.append(0, times_s)[after] <= _WEATHER_GAP_S
            columns[name] = np.where(between | (next_s < grid_s + self.step_s), values, np.nan)
        return Series(start_s, self.step_s, columns)


def _arrival_s(message: Message) -> int:
    if message.retained:
        raise Unreadable("retained", f"on {excerpt(message.topic)}")
    if message.now_s is None:
        raise Unreadable("no_time", "no message has told the time yet")
    return int(message.now_s)


def _records(document: Any, source: Source) -> list[Any]:
    """The records of a batch (Telegraf's `metrics`, or a plain array), unless the path leads into it."""
    batch = document.get("metrics") if isinstance(document, dict) else document
    if source.field and isinstance(batch, list) and batch:
        try:
            find(document, source.field)
        except Unreadable:
            return batch
    return [document]
