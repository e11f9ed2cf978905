"""What an operator is told of gateways and of the collector, by `status`, `metrics` and `report`."""

import json
import shutil
import sqlite3
import subprocess
import time
from contextlib import closing, contextmanager
from types import SimpleNamespace
from urllib.request import ProxyHandler, build_opener

import pytest

from edge.core.migration import migrate
from edge.core.reasons import Code
from edge.core.times import DAY_S, HOUR_S
from edge.protocol.fleet_messages import fault_code
from edge.protocol.mqtt_link import Delivery
from edge.protocol.presence import Announcement, presence_topic
from tests.support.broker import free_port, wait_for
from tests.support.browser import in_browser
from tests.support.fleet import Fleet
from tests.support.gateway import JANUARY_S, ROOT, reading
from tests.support.uploads import healthy_upload, store
from trainer.centre.collector import store_upload
from trainer.centre.collector_pulse import PulseKeeper
from trainer.centre.fleet_health import fleet_health
from trainer.centre.fleet_store import MIGRATIONS, Centre
from trainer.centre.gateway_presence import take_presence

needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")


@pytest.fixture
def fleet(tmp_path):
    return Fleet(tmp_path / "centre")


class Timeline:
    """The centre's side of hours and days, on a clock of the test's own."""

    def __init__(self, db):
        self.db, self.now_s, self._pulse = db, JANUARY_S, None

    @contextmanager
    def collecting(self):
        self._pulse = PulseKeeper(self.db, SimpleNamespace(is_up=True, connections=1, trouble=""))
        with self._pulse.running():
            self._pulse.tend(self.now_s)
            yield
        self._pulse = None

    def wait(self, minutes):
        for _ in range(minutes):
            self.now_s += 60
            if self._pulse:
                self._pulse.tend(self.now_s)

    def upload(self):
        store_upload(self.db, healthy_upload(), self.now_s)

    def announce(self, online=True, retained=False):
        payload = Announcement(online, 60).payload.encode()
        take_presence(self.db, Delivery(presence_topic("sub7"), payload, retained, self.now_s))

    def status(self, state, retained=False):
        payload = json.dumps({"state": state}).encode()
        take_presence(self.db, Delivery("heatcast/sub7/status", payload, retained, self.now_s))

    @property
    def seen(self):
        health = fleet_health(self.db, self.now_s)
        return health.sites[0].gateway, *map(fault_code, health.faults + health.sites[0].faults)


@pytest.fixture
def timeline(fleet):
    with fleet.centre.store() as db:
        db.execute("PRAGMA synchronous = OFF")
        yield Timeline(db)


def test_a_gateway_that_dies_shows_at_once_even_if_the_collector_was_down(gateway, peer, fleet):
    def told():
        result = fleet.invoke("status", "--check")
        assert result.exit_code == bool(result.output)
        return result.output

    def scraped():
        return build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics").read().decode()

    port = free_port()
    gateway.init()("config", "set", "fleet.host", "127.0.0.1", "fleet.port", gateway.port)
    with fleet.collecting(gateway.port, "--metrics-port", str(port)):
        gateway.start()
        peer.await_status()
        peer.send(*reading(JANUARY_S, 10.0))
        wait_for(lambda: fleet.sites().get("sub7", {}).get("gateway") == "online", "the gateway")
        assert 'heatcast_gateway_up{site="sub7"} 1' in scraped()
        assert "Choose another --metrics-port" in fleet.refuses("collect", "--metrics-port", port)
    assert "collector_down" in told()
    assert fleet.sites()["sub7"]["gateway"] == "unknown"
    assert "heatcast_collector_up 0" in fleet("metrics")
    assert "heatcast_gateway_up{" not in fleet("metrics")
    gateway.kill()
    peer.await_status(lambda status: status["state"] == "offline")
    peer.send("heatcast/sub7/status", b"", retain=True)  # as if the meter's broker were another
    with fleet.collecting(gateway.port):
        wait_for(lambda: "sub7: offline" in told(), "the will")
        gateway.start()
        wait_for(lambda: "offline" not in told(), "the gateway's return")
        gateway.kill()
        wait_for(lambda: "sub7: offline" in told(), "the will")
        assert fleet.invoke("status").exit_code == 0


def test_a_sound_fleet_passes_the_check_in_silence(fleet, timeline):
    timeline.now_s = time.time()
    with timeline.collecting():
        timeline.upload()
        assert fleet("status", "--check") == ""


@pytest.mark.parametrize(("every_minutes", "late_minutes"), [(60, 5), (2, 2), (240, 5)])
def test_a_gateway_of_the_first_release_is_missed_when_its_upload_is(timeline, every_minutes, late_minutes):
    with timeline.collecting():
        for _ in range(3):
            timeline.upload()
            timeline.wait(every_minutes)
        timeline.wait(late_minutes)
        assert timeline.seen == ("on_time",)
        timeline.wait(1)
        assert timeline.seen == ("overdue", "overdue")
    with timeline.collecting():
        assert timeline.seen == ("overdue", "overdue")
        timeline.upload()
        assert timeline.seen == ("on_time",)


def test_after_the_collectors_own_outage_a_gateway_gets_time_to_call_again(timeline):
    with timeline.collecting():
        timeline.upload()
    timeline.wait(300)
    assert timeline.seen == ("unknown", "collector_down")
    with timeline.collecting():
        timeline.wait(11)
        assert timeline.seen == ("unknown",)
        timeline.wait(2)
        assert timeline.seen == ("overdue", "overdue")


def test_the_status_of_a_gateway_of_the_first_release_serves_as_its_will(timeline):
    with timeline.collecting():
        timeline.status("online")
        timeline.upload()
        timeline.status("offline")
        assert timeline.seen == ("offline", "offline")
        timeline.upload()  # it has moved to a broker of its own, and that status stays retained
        timeline.status("offline", retained=True)
        timeline.status(["nonsense"])
        assert timeline.seen == ("on_time",)


def test_an_online_that_outlived_a_crash_of_the_broker_is_not_believed_for_long(timeline):
    with timeline.collecting():
        timeline.announce()
        timeline.upload()
        timeline.wait(10)
        timeline.announce(retained=True)
        assert timeline.seen == ("online",)
        timeline.wait(2)
        timeline.announce(retained=True)
        assert timeline.seen == ("overdue", "overdue")


def test_a_connected_gateway_whose_uploads_are_lost_is_a_fault(timeline):
    with timeline.collecting():
        timeline.upload()
        for _ in range(15):
            timeline.announce()
            assert timeline.seen == ("online",)
            timeline.wait(5)
        assert timeline.seen == ("online", "no_uploads")


def test_a_collector_that_hangs_vouches_for_nobody_and_blames_nobody(timeline):
    with timeline.collecting():
        timeline.upload()
        timeline.now_s += 2 * HOUR_S
        assert timeline.seen == ("unknown", "collector_stuck")
        timeline.wait(1)
        assert timeline.seen == ("unknown",)


def test_a_gateway_that_died_before_the_centres_upgrade_is_missed(tmp_path):
    centre = Centre(tmp_path)
    with closing(sqlite3.connect(centre.store_path, isolation_level=None)) as db:
        migrate(db, MIGRATIONS[:1], None)
        row = (JANUARY_S - 2 * HOUR_S, json.dumps(vars(healthy_upload().report)))
        db.execute("INSERT INTO sites (name, step_s, seen_s, report) VALUES ('sub7', 3600, ?, ?)", row)
    with centre.store() as db, (timeline := Timeline(db)).collecting():
        timeline.wait(13)
        assert timeline.seen == ("overdue", "overdue")


@needs_promtool
def test_prometheus_takes_the_metrics_and_the_alerts_fire_on_them(fleet):
    store(
        fleet, healthy_upload("søndergade.7", faults=['Its model "x" is\\ broken'], rmse_over_yesterday=0.5)
    )
    text = fleet("metrics")
    assert 'heatcast_site_fault{site="søndergade.7",code="other"} 1' in text
    subprocess.run(["promtool", "check", "metrics"], input=text.encode(), check=True)
    rules = (ROOT / "firmware_config/deploy/heatcast-alerts.yml").read_text()
    for word in set(rules.replace("(", " ").replace(")", " ").replace("{", " ").split()):
        assert not word.startswith("heatcast_") or f"# TYPE {word} gauge" in text
    subprocess.run(["promtool", "test", "rules", ROOT / "tests/trainer/centre/alert_cases.yml"], check=True)


def test_the_table_and_the_metrics_give_a_fault_the_same_code(fleet):
    faults = ["unfamiliar_load: 3.6 times: check the unit", "The model is damaged: install it again"]
    upload = healthy_upload(faults=faults)
    store(fleet, upload)
    status, metrics = fleet("status"), fleet("metrics")
    assert "unfamiliar_load, other\n" in status and f"sub7: {faults[1]}" in status
    assert 'code="unfamiliar_load"} 1' in metrics and 'code="other"} 1' in metrics
    assert upload.report.has_fault(Code.UNFAMILIAR_LOAD) and not upload.report.has_fault(Code.CLOCK_BEHIND)


def test_the_mornings_page_names_who_needs_a_visit_and_fits_a_phone(fleet, tmp_path):
    now_s = int(time.time()) // DAY_S * DAY_S
    broken = (
        healthy_upload(f"stuck-{n}", day_s=now_s, faults=["register_stuck: <b>9 h</b>"]) for n in range(25)
    )
    store(fleet, healthy_upload("sound", day_s=now_s), *broken, now_s=time.time())
    fleet("report", "--out", page := tmp_path / "morning.html")
    script = """const text = (id) => page.getElementById(id).innerText, folded = text('visits');
        page.querySelectorAll('details').forEach((each) => each.open = true);
        return [page.querySelector('h1').innerText, text('forecast'), folded, text('visits'), overflowing()];"""
    headline, forecast, folded, visits, overflowing = in_browser(page, 375, script, tmp_path)
    assert headline.startswith("The centre cannot hear its gateways.")
    assert "260 kW" in forecast
    assert (folded.count("<b>9 h</b>"), visits.count("<b>9 h</b>"), overflowing) == (20, 25, 0)
    assert "Have the meter checked" in visits
    assert "sound" not in visits
    assert "http" not in page.read_text()
