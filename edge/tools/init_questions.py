"""The questions that `init` asks at a terminal. A wrong answer is explained and asked for again."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from edge.metering.meter_proposal import Proposal
from edge.tools.broker_listening import find_meters, visiting
from edge.tools.init_answers import Answers, broker_of, meter_of
from firmware_config.errors import HeatcastError
from firmware_config.presets import preset_name, preset_names, preset_settings
from firmware_config.settings import Settings, SiteSettings, Weather, check_site_id, check_timezone
from firmware_config.sources import EACH, Source
from firmware_config.tables import build, settings_of, typed

_LISTEN_S = 300


def _prompt(question: str, check: Callable[[str], Any] = str, default: str | None = None) -> Any:
    """Returns what `check` makes of the answer."""
    while True:
        try:
            return check(click.prompt(question, default=default, show_default=bool(default)).strip())
        except HeatcastError as error:
            click.secho(f"  {error}", fg="red")


def _setting(kind: type, name: str, optional: bool = False) -> Callable[[str], Any]:
    return lambda text: None if optional and not text else typed(settings_of(kind)[name], text, "It")


def _system_timezone() -> str | None:
    with suppress(OSError, HeatcastError):
        name = str(Path("/etc/localtime").readlink()).partition("zoneinfo/")[2]
        return None if "UTC" in name else check_timezone(name)
    return None


def ask(answers: Answers, existing: Settings | None, folder: Path) -> bool:
    """Fills in `answers`. Returns whether the user agreed to replace a site's settings."""
    answers.site = answers.site or _prompt("Name of the site, such as sub7", check_site_id)
    replacing = existing is not None and any(site.id == answers.site for site in existing.sites)
    if replacing:
        click.confirm(f"{answers.site} is set up already. Replace its settings (history stays)?", abort=True)
    zone = existing.sites[0].timezone if existing else _system_timezone()
    answers.timezone = answers.timezone or _prompt(
        "Time zone, such as Europe/Copenhagen", check_timezone, zone
    )
    answers.step = answers.step or _prompt(
        "Step: 5min, 15min, 30min or 1h", _setting(SiteSettings, "step"), "15min"
    )
    reachable = _ask_broker(answers, existing, folder)
    if answers.listen or (broker_of(answers, existing).host and not answers.maps_meter):
        wants = answers.listen or (
            reachable and click.confirm("Listen to the broker to find the meter?", True)
        )
        if not (wants and _choose_meter(answers, existing, folder)):
            _ask_meter(answers)
    question = "Highest believable load in kW (empty: judge from the data)"
    answers.max_load = answers.max_load or _prompt(question, _setting(SiteSettings, "max_load_kw", True), "")
    answers.weather = _ask_weather()
    return replacing


def _ask_broker(answers: Answers, existing: Settings | None, folder: Path) -> bool:
    """Returns whether it could be reached."""

    def check_address(address: str) -> str:
        broker_of(replace(answers, broker=address), existing)
        return address

    question = "MQTT broker as HOST:PORT, mqtts://HOST for TLS, or none"
    if not answers.broker and not existing:
        answers.broker = _prompt(question, check_address, "localhost:1883")
    while broker_of(answers, existing).host:
        with visiting(broker_of(answers, existing), folder, [f"heatcast/{answers.site}/meter"]) as link:
            click.secho(f"  {link.trouble or 'Connected.'}", fg="red" if link.trouble else "green")
            if link.is_up:
                return True
        if existing or not click.confirm("Give a login?" if link.refused_login else "Try again?", True):
            return False
        if link.refused_login:
            answers.username = _prompt("User name", default=answers.username)
            answers.password = click.prompt("Password", hide_input=True, default="", show_default=False)
            continue
        answers.broker = _prompt(question, check_address, answers.broker)
        if broker_of(answers, existing).tls:
            file = _prompt(
                "File with the authority's certificate (empty: the system's)", default=answers.ca_file or ""
            )
            answers.ca_file = str(Path(file).expanduser().absolute()) if file else None
    return False


def _described(proposal: Proposal) -> str:
    found = (
        f"{proposal.topic!r}: {proposal.field or 'a bare number'!r} = {proposal.value:.10g} {proposal.unit}"
    )
    forms = {
        "pulses": proposal.counts_pulses,
        "since the message before": proposal.energy == "interval",
        "a log of past readings": EACH in proposal.time_field,
    }
    return ", ".join([found.replace("'", "").rstrip(), *(form for form, is_so in forms.items() if is_so)])


def _listen(answers: Answers, existing: Settings | None, folder: Path) -> list[Proposal]:
    if not broker_of(answers, existing).host:
        raise HeatcastError("There is no broker to listen to. Give one with --broker, or leave out --listen.")
    seconds = answers.listen or _LISTEN_S
    click.echo(f"  Listening for up to {seconds:g} s. Ctrl-C stops listening.")
    proposals = find_meters(broker_of(answers, existing), folder, answers.meter_topic or "#", seconds)
    for number, proposal in enumerate(proposals, 1):
        click.echo(f"  {number}. {_described(proposal)}")
    return proposals


def _adopt(answers: Answers, proposal: Proposal) -> None:
    answers.preset, answers.meter_topic = answers.preset or proposal.preset or None, proposal.topic
    if not answers.meter_field:
        answers.meter_field, answers.meter_energy = proposal.field, answers.meter_energy or proposal.energy
    answers.meter_unit = answers.meter_unit or proposal.unit or None
    answers.time_field = answers.time_field or proposal.time_field


def listen_unattended(answers: Answers, existing: Settings | None, folder: Path) -> None:
    """In a script, only a single meter is taken."""
    proposals = _listen(answers, existing, folder)
    if len(proposals) != 1:
        fix = "Choose one with --meter-topic." if proposals else "Listen longer, or give its topic and field."
        raise HeatcastError(f"{len(proposals) or 'No'} meters were heard. {fix}")
    if proposals[0].counts_pulses and not (answers.meter_scale or answers.meter_field):
        raise HeatcastError(
            "The meter counts pulses. Give the worth of one, as in --meter-scale 25 --meter-unit Wh."
        )
    _adopt(answers, proposals[0])


def _choose_meter(answers: Answers, existing: Settings | None, folder: Path) -> bool:
    try:
        proposals = _listen(answers, existing, folder)
    except HeatcastError as error:
        click.secho(f"  {error}", fg="red")
        return False
    if not proposals:
        click.echo("  Nothing looked like a meter.")
        return False
    number = click.prompt("Which is the meter (0: none)", 1, type=click.IntRange(0, len(proposals)))
    if number:
        _adopt(answers, proposals[number - 1])
        _ask_unit(answers, answers.meter_unit)
        if proposals[number - 1].counts_pulses and not answers.meter_scale:
            _ask_scale(answers)
    return bool(number)


def _ask_meter(answers: Answers) -> None:
    click.echo(f"  Presets: {', '.join(preset_names())}.")
    answers.preset = _prompt("Preset (empty: none)", lambda text: preset_name(text) if text else None, "")
    preset = preset_settings(answers.preset) if answers.preset else {}
    native_topic = f"heatcast/{answers.site}/meter"
    usual_topic = preset.get("topic") if answers.preset else native_topic
    answers.meter_topic = _prompt(
        "The meter's topic", lambda text: Source(topic=text, unit="kW").topic, usual_topic
    )
    if answers.meter_topic == native_topic and not answers.preset:
        return
    answers.meter_field = _prompt(
        "Path to the number (empty: a bare number)", default=preset.get("field", "")
    )
    _ask_unit(answers, preset.get("unit"))
    if answers.meter_field:
        question = "Path to the reading's time (empty: its arrival)"
        answers.time_field = _prompt(question, default=preset.get("time_field", ""))


def _ask_unit(answers: Answers, default: str | None) -> None:
    def check(unit: str) -> str:
        meter_of(replace(answers, meter_unit=unit))
        return unit

    answers.meter_unit = _prompt("Its unit: kWh, MWh or GJ for a register, kW or W for power", check, default)


def _ask_scale(answers: Answers) -> None:
    def check(scale: str) -> str:
        meter_of(replace(answers, meter_scale=scale))
        return scale

    answers.meter_scale = _prompt(
        f"The worth of one pulse in {answers.meter_unit} (see the meter's plate)", check
    )


def _ask_weather() -> Weather:
    provider = _prompt(
        "Fetch the weather: off, met_norway or open_meteo", _setting(Weather, "provider"), "off"
    )
    if provider == "off":
        return Weather()
    table = {name: _prompt(name.capitalize(), _setting(Weather, name)) for name in ("latitude", "longitude")}
    table["provider"] = provider
    if provider == "met_norway":
        question = "Your e-mail address or web site, which MET Norway requires"
        return _prompt(question, lambda contact: build(Weather, table | {"contact": contact}, "weather"))
    key = click.prompt("API key (empty: non-commercial use only)", "", hide_input=True, show_default=False)
    return build(Weather, table | {"api_key": key}, "weather")
