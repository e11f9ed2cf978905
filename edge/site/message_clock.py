"""When forecasts are issued if the time comes from the readings, or from a capture."""

from dataclasses import replace

from edge.core.times import DAY_S, floor_to_step
from edge.metering import Message, Parsed
from edge.site.live_site import LiveSite
from edge.site.message_routing import read_message

_CATCH_UP_S = 16 * DAY_S  # at each end of a long silence; forecasts further in teach nothing
_LEAP_S = DAY_S


def _issue_passed(live: LiveSite, end_s: int, not_before_s: int = 0) -> None:
    """Make the scored forecasts due before `end_s`, as a gateway that ran all the while would have."""
    bundle = live.model.bundle
    start_s = live.intake.due_s or (bundle.history.end_s if bundle else end_s)
    start_s = max(start_s, not_before_s, live.issued_s + live.settings.step_s if live.issued_s else 0)
    live.intake = replace(live.intake, due_s=end_s)  # a cold start may have issued nothing so far
    middle_s = min(start_s + _CATCH_UP_S, end_s)
    for first_s, last_s in ((start_s, middle_s), (max(middle_s, end_s - _CATCH_UP_S), end_s)):
        for issued_s in live.recorded_times_s(first_s, last_s) if first_s < last_s else ():
            live.issue(issued_s, issued_s, publish=False)


def take_by_message_clock(
    live: LiveSite, topic: str, payload: bytes, retained: bool, arrival_s: float
) -> None:
    """A message that moves the time into a new step brings that step's forecast.

    `arrival_s` only dates the problems of messages that come before any has told the time.
    """
    before_s, step_s = live.intake.clock_s, live.settings.step_s
    parsed = read_message(live.settings, Message(topic, payload, retained, None, before_s))
    told_s = parsed.clock_s
    if told_s is None or (before_s is not None and told_s <= before_s and not _undoes_leap(live, told_s)):
        live.keep(parsed, before_s or arrival_s)
        return
    issued_s = floor_to_step(told_s, step_s)
    _issue_passed(live, issued_s)
    live.keep(parsed, told_s)
    leapt_from_s = before_s if before_s and told_s - before_s > _LEAP_S else None
    live.intake = replace(live.intake, clock_s=told_s, leapt_from_s=leapt_from_s)
    if before_s is None or issued_s != floor_to_step(before_s, step_s):
        live.issue(issued_s, told_s)


def _undoes_leap(live: LiveSite, told_s: int) -> bool:
    """One reading dated far ahead, after which the others carry on as before, was wrong."""
    leapt_from_s, clock_s = live.intake.leapt_from_s, live.intake.clock_s or 0
    return leapt_from_s is not None and 0 < told_s - leapt_from_s <= min(_LEAP_S / 4, clock_s - told_s)


def take_captured(live: LiveSite, message: Message, forecast_from_s: int | None, is_new: bool) -> Parsed:
    """Forecasts are made from `forecast_from_s` on, or never, and only for times after the site's last one."""
    settings, arrival_s = live.settings, int(message.now_s or 0)
    if forecast_from_s is not None and arrival_s >= forecast_from_s:
        # Live, the forecast for the step under way waits for the reading that closes the step before.
        step_start_s = floor_to_step(arrival_s, settings.step_s)
        is_due = (
            live.newest_load_s or 0
        ) >= step_start_s and arrival_s > step_start_s + settings.wait_seconds
        _issue_passed(live, step_start_s + is_due * settings.step_s, floor_to_step(forecast_from_s, DAY_S))
    parsed = read_message(live.settings, message, live.store)
    outdated = arrival_s < max(live.issued_s or 0, (live.newest_load_s or 0) - 2 * settings.step_s)
    live.keep(parsed, arrival_s, count_problems=is_new, outdated=outdated)
    if parsed.clock_s:
        live.intake = replace(live.intake, clock_s=max(parsed.clock_s, live.intake.clock_s or 0))
    return parsed
