"""The centre's commands and its collector, and bundles and uploads made to measure."""

import csv
import json
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

from click.testing import CliRunner

from edge.protocol.bundle import FORMAT_VERSION
from edge.protocol.fleet_messages import Report
from export.bundle_zip import bundle_files, zipped
from tests.support.broker import DEADLINE_S, wait_for
from tests.support.driving import trained
from tests.support.gateway import ROOT, seconds


class Fleet:
    def __init__(self, home):
        from trainer.centre.fleet_store import Centre

        self.centre = Centre(home)
        self.key = self("keygen").strip()

    def invoke(self, *arguments):
        from trainer.cli import main

        words = ["fleet", "--home", self.centre.path, *arguments]
        return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)

    def __call__(self, *arguments):
        result = self.invoke(*arguments)
        assert result.exit_code == 0, result.output
        return result.stdout

    def refuses(self, *arguments):
        result = self.invoke(*arguments)
        assert result.exit_code != 0, result.output
        return result.output

    def command(self, *arguments):
        return [sys.executable, "-m", "trainer", "fleet", "--home", self.centre.path, *arguments]

    @contextmanager
    def collecting(self, port, *flags):
        """Waits until it is connected, since a gateway whose first upload is missed backs off for seconds."""
        command, log_path = (
            self.command("collect", "--broker", f"127.0.0.1:{port}", *flags),
            self.centre.path.with_suffix(".log"),
        )
        with log_path.open("w") as log, subprocess.Popen(command, stderr=log, cwd=ROOT) as process:
            try:
                wait_for(lambda: "Collecting from" in log_path.read_text() or process.poll(), "the collector")
                yield
            finally:
                process.terminate()
                print(log_path.read_text(), file=sys.stderr)
            assert process.wait(DEADLINE_S) == 0

    @property
    def log(self):
        return self.centre.path.with_suffix(".log").read_text()

    def join(self, gateway, port=None):
        reached = ("fleet.host", "127.0.0.1", "fleet.port", port or gateway.port)
        gateway("config", "set", *reached, "fleet.trusted_keys", self.key)
        return gateway

    def ship(self, serial, site_id="sub7", version=FORMAT_VERSION):
        """Returns the bundle's size."""
        from export.signing import Signer
        from trainer.centre.outbox import queue_bundle
        from trainer.centre.sites import site_named

        data = bundle_for(site_id, serial, version=version)
        with self.centre.store() as db:
            queue_bundle(db, site_named(db, site_id), Signer.load(self.centre.key_path), serial, data)
        return len(data)

    def await_model(self, model, site_id="sub7"):
        def is_running():
            site = self.sites().get(site_id)
            return site and site["model"] == model and not site["waiting"]

        wait_for(is_running, model)

    def sites(self):
        return {site["site"]: site for site in json.loads(self("status", "--json"))["sites"]}

    def loads(self, site="sub7"):
        rows = csv.DictReader(self.invoke("history", site).stdout.splitlines())
        return {seconds(row["time"]): round(float(row["load"]), 2) for row in rows if row["load"]}


def bundle_for(site_id, serial, spoil=False, version=FORMAT_VERSION):
    """A spoilt one passes the self-test, and forecasts far too much."""
    bundle = trained("buenning" if spoil else "default", version=version)
    state = dict(bundle.state)
    if spoil:
        last_bias = max(
            name for name in state if name.rpartition("/")[2].startswith("bias") and "adam" not in name
        )
        state[last_bias] = state[last_bias] + 5
    return zipped(
        bundle_files(replace(bundle, site=replace(bundle.site, id=site_id), serial=serial, state=state))
    )


def report(site_id="sub7", **changes):
    plain = Report(
        site_id, "Europe/Copenhagen", 3600, 86400, [], [], [], "cold-start", None, None, -1, 0, False, 0,
        None, None, None, None, [], [], [],
    )  # fmt: skip
    return replace(plain, **changes)
