"""Reading meters and sensors from a device, as `modbus add` shows it and as the service stores it."""

import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import replace

import pytest

from edge.modbus.decoding import NoValue, decode
from firmware_config.modbus_source import ModbusSource
from tests.support.broker import wait_for
from tests.support.gateway import JANUARY_S, ROOT
from tests.support.modbus import ECL310, Device, needs_mbpoll, printed_values, run_mbpoll, serial_line


@pytest.fixture
def site(gateway):
    gateway("init", "--site", "sub7", "--timezone", "UTC", "--step", "5min", "--broker", "none")
    return gateway


def said(output):
    return " ".join(output.split())


def decoded(register, words, **settings):
    source = ModbusSource(modbus="device", register=register, unit="kWh", **settings)
    return decode(source, "value", dict(enumerate(words)))


@pytest.mark.parametrize(
    ("register", "order", "words", "number"),
    [
        ("0:int16*0.1", "high_first", [0xFFFF], -0.1),
        ("0:uint16", "high_first", [0x8000], 32768),
        ("0:int32", "low_first", [0x1DC0, 0xFFFE], -123456),
        ("0:uint32", "high_first_swapped", [0x0100, 0x40E2], 123456),
        ("0:uint64", "low_first", [4, 3, 2, 0], 0x0002_0003_0004),
        ("0:int64", "high_first", [0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE], -2),
        ("0:float32", "low_first_swapped", [0x0020, 0xF147], 123456),
        ("0x0 : Float64", "high_first", [0x40FE, 0x2400, 0, 0], 123456),
        ("0:uint32 + 2:float32", "high_first", [0, 7, 0x3F00, 0], 7.5),
        (
            "0:uint16*1e4 + 1:uint16 + 2:uint16*.001 in 3(MWh,kWh,GJ)",
            "high_first",
            [1, 2, 500, 0],
            10_002_500,
        ),
        ("0:uint16 in 1 (MWh, kWh, GJ)", "high_first", [36, 2], 10_000),
    ],
)
def test_numbers_are_decoded(register, order, words, number):
    assert decoded(register, words, word_order=order) == pytest.approx(number)


@pytest.mark.parametrize(
    ("register", "words"),
    [
        ("0:int16*0.1", [0x7FFF]),
        ("0:int16", [0x8000]),
        ("0:uint32*0.1", [0xFFFF, 0xFFFF]),
        ("0:float32", [0x7FC0, 0]),
        ("0:int16*0.1", [-9999 & 0xFFFF]),
        ("0:int16", [0xFFFE]),
        ("0:float32", [0, 0x4216]),  # 37.5 in the other word order, which would pass for no load
        ("0:uint16 in 1(MWh,kWh)", [5, 2]),
    ],
)
def test_a_code_is_never_taken_for_a_value(register, words):
    with pytest.raises(NoValue):
        decoded(register, words, no_value=("-9999", "0xFFFE"))


@needs_mbpoll
def test_a_trovis_is_read_over_a_serial_line(site):
    words = {9: 0xFFE1, 6513: 0, 6514: 37, 6515: 400, 6516: 0, 6517: 0, 6518: 48, 6519: 213, 6520: 0}
    with Device(words, rtu=True) as device, serial_line(device) as port:
        assert printed_values(run_mbpoll("-m", "rtu", "-P", "none", "-r", 6518, "-c", 2, port).stdout) == [
            48,
            213,
        ]
        output = said(site("modbus", "add", port, "--preset", "TROVIS 5573"))
        assert "0x0000 0x0030 0x00D5 0x0000: 48,213 kWh" in output
        assert "37.4 kW" in output and "0xFFE1: -3.1 °C" in output
        assert "48,213 kWh" in said(site("modbus", "add", device.address, "--preset", "trovis", "--dry-run"))
    assert site("config", "get", "sources.temperature_c.modbus").strip() == port
    assert device.functions == {3}


def test_noise_on_the_line_gives_no_value(site):
    def flip_a_bit(answer):
        return answer[:4] + bytes([answer[4] ^ 1]) + answer[5:]

    with Device({0: 374}, rtu=True) as device, serial_line(device, flip_a_bit) as port:
        flags = ("--register", "0:int16*0.1", "--unit", "kW", "--parity", "none")
        assert "does not answer. Check unit_id, baud" in said(site.refuses("modbus", "add", port, *flags))


def test_a_late_answer_is_not_taken_for_the_next_register():
    delays_s = [1.4]

    def slow_once(answer):
        time.sleep(delays_s.pop() if delays_s else 0)
        return answer

    with Device({0: 111, 5: 222}, rtu=True) as device, serial_line(device, slow_once) as port:
        from edge.modbus.device_reading import read_source

        source = ModbusSource("control", modbus=port, register="0:int16", parity="none", timeout_seconds=1)
        assert "does not answer" in read_source(source).trouble
        assert read_source(replace(source, register="5:int16", timeout_seconds=10)).numbers == {"value": 222}


@pytest.mark.parametrize(
    ("register", "unit", "words", "suggestion"),
    [
        ("0:uint32", "kWh", [0x5B52, 7], "low_first it reads 482,130 kWh"),
        ("0:uint32*0.1", "kWh", [0x1B52, 7], "low_first it reads 46,574.6 kWh"),
        ("0:float32", "kW", [0, 0x4216], "low_first it reads 37.5 kW"),
        ("0:float32", "kW", [0x999A, 0x4215], "low_first it reads 37.4 kW"),
        ("0:float32", "kW", [0x3333, 0x4217], "low_first it reads 37.8 kW"),
        ("0:float32", "kW", [0x1642, 0], "high_first_swapped it reads 37.5 kW"),
        ("0:float32", "kW", [0x4215, 0x999A], None),
        ("0:uint32", "kWh", [7, 0x5B52], None),
    ],
)
def test_the_word_order_is_suggested(site, register, unit, words, suggestion):
    with Device(enumerate(words)) as device:
        flags = ("--register", register, "--unit", unit, "--function", 4, "--force")
        output = said(site("modbus", "add", device.address, *flags))
    assert f"With word_order {suggestion}" in output if suggestion else output.startswith("ok")
    assert device.functions == {4}


def test_mistakes_are_named_and_nothing_is_saved(site):
    before = (site.home / "settings.toml").read_text()
    with Device(ECL310 | {10200: 19200}) as device:
        for flags, cause in {
            "--preset ecl310": "register 10200 holds 0x4B00, which means no value",
            "--preset ecl301": "Did you mean ecl310?",
            "--register 6014:uint32 --unit kWh": "try one less",
            "--register 6013 --unit kWh": "ADDRESS:TYPE",
            "--register 6013:uint32*0,1 --unit kWh": "with a decimal point",
            "--register 406014:uint32 --unit kWh": "40010 is address 9",
            "--register 6013:uint32": "needs a unit",
            "--register 6005:int16 --quantity temperature_c": "physically implausible",
            "--unit kWh": "--register",
        }.items():
            assert cause in said(site.refuses("modbus", "add", device.address, *flags.split()))
    assert "Connection refused" in said(site.refuses("modbus", "add", device.address, "--preset", "ecl310"))
    assert (site.home / "settings.toml").read_text() == before


def test_polls_meet_the_checks_and_a_silent_device_holds_up_no_other(site):
    site.shift_clock(JANUARY_S - time.time())
    with Device(ECL310) as device, socket.create_server(("127.0.0.1", 0)) as silent:
        site("modbus", "add", device.address, "--preset", "ecl310", "--poll-seconds", 1)
        settings = {
            "modbus": f"127.0.0.1:{silent.getsockname()[1]}",
            "register": "0:int16",
            "timeout_seconds": 1,
        }
        site("config", "set", *(f"sources.control.{key}={value}" for key, value in settings.items()))
        site.start("real")
        wait_for(lambda: "control: unit 1 at 127.0.0.1" in site.log and site.status()["last_reading"])
        device.words[10200] = 9000
        wait_for(lambda: "out_of_range (temperature_c of 90)" in site.log)
        site.stop()
    assert site.status()["rejected"].keys() == {"unavailable", "out_of_range"}
    with closing(sqlite3.connect(site.home / "store.sqlite")) as db:
        stored = dict(db.execute("SELECT channel, value FROM readings"))
    checks = {"check:power_kw": 37.4, "check:supply_c": 76.1, "check:return_c": 40.8}
    assert stored == pytest.approx({"register_kwh": 48213, "spot:temperature_c": -3.1, **checks})


def test_without_the_extra_the_service_says_which_to_install(site):
    site("config", "set", "sources.control.modbus", "127.0.0.1:1", "sources.control.register", "0:int16")
    program = "import sys; sys.modules['pymodbus'] = None; from edge.cli import main; main()"
    command = [sys.executable, "-c", program, "--home", site.home, "run"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=60)
    assert (result.returncode, "heatcast[modbus]" in result.stderr) == (1, True)


def test_a_gateway_without_modbus_imports_none_of_it(gateway, peer):
    gateway.init().start(env={"PYTHONPROFILEIMPORTTIME": "1"})
    peer.await_status()
    gateway.stop()
    imported = [line.split("|")[-1] for line in gateway.log.splitlines() if line.startswith("import time")]
    assert imported and not [name for name in imported if "modbus" in name]
