"""The first section of docs/connect-modbus.md, command by command, with a simulated controller and no broker."""

import re
import shlex
import signal
import subprocess
import time

import pytest

from tests.support.broker import free_port, wait_for
from tests.support.gateway import JANUARY_S, ROOT, seconds
from tests.support.modbus import ECL310, Device, mbpoll, needs_mbpoll, printed_values

SECTION = (ROOT / "docs/connect-modbus.md").read_text("utf-8").split("\n## ")[1]


def pass_half_an_hour(gateway, controller, port):
    """At 36 kW. The service is held still while its clock and the meter move on."""
    for step in range(3):
        now_s = JANUARY_S + 900 * step
        if step:
            gateway.process.send_signal(signal.SIGSTOP)
            controller.words[6014] += 90
            gateway.shift_clock(now_s - time.time())
            gateway.process.send_signal(signal.SIGCONT)
        wait_for(
            lambda due_s=now_s: (
                time.sleep(0.2) or seconds(gateway.status()["last_reading"] or "1970-01-02") >= due_s
            )
        )
    wait_for(lambda: time.sleep(0.2) or mbpoll(port, 0, 2) == [2, 0], "the forecast")


@needs_mbpoll
def test_from_a_controllers_meter_to_a_forecast_in_its_registers(gateway):
    port, printed = free_port(), []
    gateway.shift_clock(JANUARY_S - time.time())
    with Device(ECL310) as controller:
        for line in re.findall(r"^    (\S.*)", SECTION, re.MULTILINE):
            program, *arguments = shlex.split(
                line.replace("5020", str(port)).replace("192.168.1.20", controller.address)
            )
            if program == "systemctl":
                gateway.shift_clock(JANUARY_S - time.time())
                gateway.start("real")
                pass_half_an_hour(gateway, controller, port)
            else:
                command = [program, *arguments] if program == "mbpoll" else gateway.command(*arguments)
                done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
                assert done.returncode == 0, done.stdout + done.stderr
                printed.append(done.stdout)
    _, added, _, doctor, quality, hours = printed
    shown = re.findall(r"```text\n(.*?)```", SECTION, re.DOTALL)[0]
    assert added.split() == shown.split()
    assert "0x0007 0x5C06: 48,231 kWh" in " ".join(doctor.split()) and "answers with quality 2" in doctor
    assert printed_values(quality)[0] == 2
    assert printed_values(hours) == pytest.approx([36] * 24, rel=0.1)
    assert controller.functions == {3}
