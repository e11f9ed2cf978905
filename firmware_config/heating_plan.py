"""What the operator has announced: when heating is on, and when the supply is shut down."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo

from firmware_config.errors import HeatcastError

NEVER_S = 2**40  # stands for an open end, and its negative for an open start
Span = tuple[int, int]  # in seconds since 1970, without its end


@dataclass(frozen=True)
class HeatingPlan:
    season_s: tuple[Span, ...] = ()  # if there are any, heating is off outside them
    shutdowns_s: tuple[Span, ...] = ()
    lapses_s: int = NEVER_S  # from then on it says nothing of the season

    @classmethod
    def parse(cls, season: Sequence[str], shutdowns: Sequence[str], zone: tzinfo) -> "HeatingPlan":
        return cls(
            tuple(parse_span(text, zone, may_be_open=True) for text in season),
            tuple(parse_span(text, zone, may_be_open=False) for text in shutdowns),
        )

    def __bool__(self) -> bool:
        return bool(self.season_s or self.shutdowns_s)


def parse_span(text: str, zone: tzinfo = UTC, may_be_open: bool = False) -> Span:
    """`FROM..UNTIL`, in the zone unless an offset is given. A date without a time counts in full."""
    first, dots, last = (each.strip() for each in text.partition(".."))
    try:
        if not dots or not ((first or last) if may_be_open else (first and last)):
            raise ValueError
        start_s = _time_s(first, zone, days_on=0) if first else -NEVER_S
        end_s = _time_s(last, zone, days_on=1) if last else NEVER_S
    except (ValueError, OverflowError):
        example = "2026-10-04T10:00..2027-05-15" if may_be_open else "2026-07-06T06:00..2026-07-10"
        raise HeatcastError(f"{text!a:.80} is not a span of time. Write it as {example}.") from None
    if end_s <= start_s:
        raise HeatcastError(f"{text!a:.80} must end after it starts. Check the years.")
    return start_s, end_s


def _time_s(text: str, zone: tzinfo, days_on: int) -> int:
    try:
        when = datetime.combine(date.fromisoformat(text) + timedelta(days_on), time())
    except ValueError:
        # Danes and Finns write 10.30, which Python would take for ten o'clock and 0.3 seconds.
        when = datetime.fromisoformat(re.sub(r"(?<=[Tt\s]\d\d)\.(?=\d\d(?!\d))", ":", text, count=1))
        if when.microsecond and not re.search(r":\d\d:\d\d[.,]", text):
            raise
    if not 1970 < when.year < 2200:
        raise ValueError
    return int((when if when.tzinfo else when.replace(tzinfo=zone)).timestamp())
