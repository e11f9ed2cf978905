"""The two tutorials, command by command. Their indented lines are run, and their `text` blocks are the output."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import pytest
from click.testing import CliRunner

from tests.support.broker import DEADLINE_S, wait_for
from tests.support.gateway import ROOT, Gateway
from trainer.cli import main

COMMAND_OR_OUTPUT = re.compile(r"^```text\n((?s:.*?))^```|^    (\S.*)", re.MULTILINE)
NUMBER = r"[-+]?\d+(?:\.\d+)?"
MODELLED = re.compile(rf"({NUMBER}(?= (?:%|k[WB]))|[-+]?\d+\.\d+)")
CHART_ROW = re.compile(r"\|[ ▁-█]*$", re.MULTILINE)


def follow(page, run):
    text = (ROOT / "docs" / page).read_text("utf-8").replace("\\\n", " ")
    for shown, command in COMMAND_OR_OUTPUT.findall(text):
        if command:
            printed = run(command)
            print(f"$ {command}\n{printed}")
        else:
            assert_shown(shown, printed)


def assert_shown(shown, printed):
    """`...` leaves lines out. Words, times and counts must agree, and a model's figures roughly."""
    shown, printed = (" ".join(CHART_ROW.sub("|", text).split()) for text in (shown, printed))
    parts = MODELLED.split(shown)
    words = [".*".join(re.escape(piece.strip()) for piece in part.split("...")) for part in parts[::2]]
    found = re.fullmatch(f" ?({NUMBER}) ?".join(words), printed)
    assert found, f"The page shows:\n{shown}\nbut the command printed:\n{printed}"
    assert list(map(float, found.groups())) == pytest.approx(list(map(float, parts[1::2])), rel=0.15, abs=1)


def in_shell(command):
    command = re.sub(
        r"\bpython\b", shlex.quote(sys.executable), command.replace("heatcast-gateway", "python -m edge")
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        command, shell=True, capture_output=True, encoding="utf-8", env=environment, timeout=DEADLINE_S
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def at_the_desk(command):
    """The trainer runs in this process, so that its libraries load only once."""
    program, *arguments = shlex.split(command.partition(" > ")[0])
    if program == "cd":
        return os.chdir(*arguments)
    if program != "heatcast":
        return in_shell(command)
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    if target := command.partition(" > ")[2]:
        Path(target).write_text(result.stdout)
        return result.stderr
    return result.output


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """As the first tutorial leaves it."""
    with chdir(tmp_path_factory.mktemp("clone")):
        follow("tutorial-verdict.md", at_the_desk)
        return Path.cwd()


def test_a_newcomer_gets_from_an_export_to_a_verdict(folder):
    assert "Worth deploying" in (folder / "report.html").read_text("utf-8")


def test_a_newcomer_gets_from_a_meter_to_a_forecast(
    folder, needs_mosquitto, stopped_broker, connect, request
):
    gateway, port, listeners = Gateway(folder / "gateway"), str(stopped_broker.port), []
    request.addfinalizer(gateway.kill)

    def at_the_gateway(command):
        if command.startswith("/usr/sbin/mosquitto "):
            stopped_broker.start()
            listeners.append(connect())
        elif command.endswith(" run --clock messages"):
            gateway.start("messages")
            listeners[0].await_status()
        else:
            printed = in_shell(command.replace("18830", port))
            if "| mosquitto_pub" in command:
                last_time = re.findall(r'"timestamp": "(.*)"', in_shell(command.partition("|")[0]))[-1]
                forecast = listeners[0].await_forecast(lambda each: each["issued"] == last_time)
                listeners[0].await_status(lambda status: status["issued"] == last_time)
                peak = pytest.approx(forecast["peak_kw"], abs=0.001)
                wait_for(lambda: peak in map(float, listeners[0].texts("heatcast/sub7/plain/peak_kw")))
            return printed.replace(f"localhost:{port}", "localhost:18830")
        return ""

    with chdir(folder):
        follow("tutorial-gateway.md", at_the_gateway)
    gateway.stop()


def test_the_examples_never_overwrite_a_users_files(tmp_path):
    (tmp_path / "weather.json").write_text("mine")
    result = CliRunner().invoke(main, ["demo", "--examples", str(tmp_path)])
    assert result.exit_code == 1 and "is not empty" in result.output
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
