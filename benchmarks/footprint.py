"""Memory, idle load and start-up of real gateway processes, and the size of a bundle."""

import os
import re
import socket
import subprocess
import sys
import time
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.common import YEAR_END_S, Result, bundle_file, site, site_data
from benchmarks.speed import seconds
from edge.core.times import DAY_S
from edge.protocol.bundle import read_bundle
from edge.protocol.fleet_messages import down_topic
from export.bundle_zip import bundle_files, zipped
from export.signing import Signer
from trainer.demo.embedded_broker import embedded_broker
from trainer.demo.rig import GatewayHome, Substations, wait_for
from trainer.demo.simulation import TIMEZONE

BARE_IMPORTS = "import numpy, paho.mqtt.client, click, sqlite3"
IDLE_S = 60


def peak_mb(status: str) -> float:
    return int(re.findall(r"VmHWM:\s+(\d+)", status)[0]) * 1024 / 1e6


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextmanager
def running(python: Path, gateway: GatewayHome, clock: str) -> Iterator[int]:
    command = [python, "-P", "-m", "edge", "--home", gateway.home, "run", "--clock", clock]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


def gateway_mb(
    folder: Path, python: Path, backend: str, site_count: int = 1, settings: Sequence[str] = ()
) -> float:
    """The peak over three days of readings, so with daily learning."""
    sites = [site(900, f"site{number}") for number in range(site_count)]
    with embedded_broker() as port, closing(Substations(port)) as field:
        gateway = GatewayHome(folder / f"{backend}-{site_count}{'+' * len(settings)}", sites[0], port)
        for one in sites[1:]:
            gateway.call("init", "--site", one.id, "--timezone", TIMEZONE, "--broker", f"127.0.0.1:{port}")
        for one in sites:
            gateway.call("install", "--site", one.id, str(bundle_file(folder)))
            gateway.call("config", "set", f"sites.{one.id}.backend", backend, *settings)
        with running(python, gateway, "messages") as pid:
            for one in sites:
                field.stream(one, site_data(900), YEAR_END_S, YEAR_END_S + 3 * DAY_S)
            return peak_mb(Path(f"/proc/{pid}/status").read_text())


def modbus_mb(folder: Path, python: Path) -> tuple[float, float]:
    """Serving, and also reading a device every second. That device is its own server."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    serving = [f"outputs.modbus_port={port}"]
    source = (f"modbus=127.0.0.1:{port}", "register=20:int16", "poll_seconds=1")
    reading = [*serving, *(f"sources.control.{setting}" for setting in source)]
    return gateway_mb(folder, python, "auto", 1, serving), gateway_mb(folder, python, "auto", 1, reading)


def fleet_member_mb(folder: Path, python: Path) -> float:
    """With a connection to the centre, which sends a new model after the first day."""
    one, signer = site(900), Signer.create(folder / "signing.key")
    first = read_bundle(bundle_file(folder).read_bytes())
    second = replace(first, serial=first.serial + 1)
    with embedded_broker() as port, closing(Substations(port)) as field:
        gateway = GatewayHome(folder / "member", one, port)
        gateway.call("install", str(bundle_file(folder)))
        gateway.join_fleet(port, signer.public_key)
        with running(python, gateway, "messages") as pid:
            field.stream(one, site_data(900), YEAR_END_S, YEAR_END_S + DAY_S)
            signed = signer.bundle(zipped(bundle_files(second)))
            field.send(down_topic(one.id, "bundle"), signed)
            field.stream(one, site_data(900), YEAR_END_S + DAY_S, YEAR_END_S + 3 * DAY_S)
            wait_for(lambda: field.payloads[one.id][-1]["model"] == second.name, "the new model")
            return peak_mb(Path(f"/proc/{pid}/status").read_text())


def idle_percent(folder: Path, python: Path) -> float:
    with embedded_broker() as port, closing(Substations(port)) as field:
        gateway = GatewayHome(folder / "idle", site(900), port)
        gateway.call("install", str(bundle_file(folder)))
        with running(python, gateway, "real") as pid:
            wait_for(lambda: field.payloads["site"], "the first forecast")
            before_s = cpu_s(pid)
            time.sleep(IDLE_S)
            return 100 * (cpu_s(pid) - before_s) / IDLE_S


def start_up(folder: Path) -> Iterator[Result]:
    def median_s(*arguments: object) -> float:
        command = [sys.executable, "-P", *map(str, arguments)]
        start = partial(subprocess.run, command, stdout=subprocess.DEVNULL, check=True)
        return median(seconds(start) for _ in range(15))

    numpy_s = median_s("-c", "import numpy")
    for name, arguments in {
        "heatcast --help": ("-m", "trainer", "--help"),
        "heatcast-gateway --help": ("-m", "edge", "--help"),
        "heatcast-gateway status": ("-m", "edge", "--home", folder / "auto-1", "status"),
    }.items():
        taken_s = median_s(*arguments)
        measured = f"{1e3 * taken_s:.0f} ms; importing numpy {1e3 * numpy_s:.0f} ms"
        yield Result(f"`{name}`", measured)


def run(folder: Path, plain_python: Path) -> Iterator[Result]:
    probe = f"{BARE_IMPORTS}; print(open('/proc/self/status').read())"
    bare_mb = peak_mb(
        subprocess.run([plain_python, "-c", probe], capture_output=True, text=True, check=True).stdout
    )
    plain_mb = gateway_mb(folder, plain_python, "auto")
    measured = f"{plain_mb:.1f} MB; bare imports {bare_mb:.1f} MB: {plain_mb / bare_mb:.2f} times"
    yield Result("Peak memory: plain install, one site", measured)
    yield Result(
        "Peak memory: in a fleet, taking a signed model", f"{fleet_member_mb(folder, plain_python):.0f} MB"
    )
    serving_mb, reading_mb = modbus_mb(folder, plain_python)
    yield Result("Peak memory: serving Modbus", f"{serving_mb:.1f} MB")
    yield Result("Peak memory: serving and reading Modbus", f"{reading_mb:.1f} MB")
    yield Result("Peak memory: ten sites", f"{gateway_mb(folder, plain_python, 'auto', 10):.0f} MB")
    for backend, name in (("tflite", "LiteRT"), ("onnx", "onnxruntime")):
        yield Result(
            f"Peak memory: one site on {name}", f"{gateway_mb(folder, Path(sys.executable), backend):.0f} MB"
        )
    percent = idle_percent(folder, plain_python)
    yield Result("Idle gateway", f"{percent:.2f} % of a core")
    yield from start_up(folder)
    path = bundle_file(folder)
    with zipfile.ZipFile(path) as archive:
        onnx_kb, tflite_kb = (archive.getinfo(f"model.{kind}").file_size / 1e3 for kind in ("onnx", "tflite"))
    bundle_kb = path.stat().st_size / 1e3
    measured = f"{bundle_kb:.0f} kB; ONNX {onnx_kb:.0f} kB, TFLite {tflite_kb:.0f} kB"
    yield Result("Bundle", measured)
