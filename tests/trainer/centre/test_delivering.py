"""Real gateways, of this release and the first, behind brokers with limits and links that fail."""

import time
from contextlib import closing

import pytest

from edge.core.times import DAY_S, HOUR_S
from edge.protocol.fleet_messages import down_topic, pack_upload, up_topic
from tests.support.broker import wait_for
from tests.support.fleet import Fleet
from tests.support.gateway import issued_at, readings_of
from tests.support.links import BadLink
from tests.support.models import TEST_FROM_S, simulated_series, write_csv
from tests.support.release import ReleasedGateway, unpack_release
from tests.support.uploads import day_upload

SERIES = simulated_series()
LIMITED = ("allow_anonymous true", "max_packet_size 128000")


@pytest.fixture
def fleet(tmp_path):
    return Fleet(tmp_path / "centre")


@pytest.fixture
def released(tmp_path, stopped_broker):
    gateway = ReleasedGateway(tmp_path / "old", stopped_broker.port, unpack_release(tmp_path / "release"))
    yield gateway
    gateway.kill()
    print(gateway.log)
    assert "Traceback" not in gateway.log


def test_history_and_a_model_pass_a_limit_of_128_kb_and_a_link_that_keeps_dropping(
    needs_mosquitto, stopped_broker, gateway, fleet, tmp_path
):
    stopped_broker.start(*LIMITED)
    with closing(BadLink(gateway.port, cut_after_bytes=4000)) as link, fleet.collecting(gateway.port):
        fleet.join(gateway.init(), link.port)("import", write_csv(SERIES, tmp_path / "old.csv"))
        gateway.start()
        wait_for(lambda: len(fleet.loads()) == len(SERIES), "the history")
        assert link.cuts >= 2
        link.cut_after_bytes, link.cuts, link.down_bytes = 100_000, 0, 0
        size_bytes = fleet.ship(1)
        fleet.await_model("default-1")
    assert size_bytes > 128_000 and link.cuts >= 2
    assert link.down_bytes < 1.5 * size_bytes
    assert fleet.log.count("Collecting from") == 1


def test_what_is_still_on_its_way_is_not_sent_again(broker, connect, gateway, fleet):
    peer = connect(more_topics=[down_topic("sub7", "+"), up_topic("sub7")])
    with closing(BadLink(gateway.port)) as link, fleet.collecting(gateway.port):
        fleet.join(gateway.init(), link.port).start()
        fleet.await_model("cold-start")
        link.stalled, size_bytes = True, fleet.ship(1)
        upload, receipts = peer.payloads(up_topic("sub7"))[-1], down_topic("sub7", "receipt")
        peer.send_all([(up_topic("sub7"), upload)] * 3)  # as the gateway's retries would come
        wait_for(lambda: len(peer.payloads(receipts)) >= 4)
        link.stalled = False
        fleet.await_model("default-1")
    assert link.down_bytes < 1.05 * size_bytes


def test_a_gateway_of_the_first_release_enrols_uploads_and_takes_models_and_a_rollback(
    broker, connect, released, fleet
):
    peer = connect(more_topics=[down_topic("sub7", "+")])
    days = SERIES.between(TEST_FROM_S, TEST_FROM_S + DAY_S)
    with fleet.collecting(broker.port):
        fleet.join(released.init()).start()
        peer.await_status()
        peer.send_all(readings_of(days))
        wait_for(lambda: len(fleet.loads()) == len(days), "its uploads")
        assert list(fleet.loads().values()) == pytest.approx(days["load_kw"], abs=0.011)
        for serial in (1, 2):
            fleet.ship(serial, version=1)
            fleet.await_model(f"default-{serial}")
        fleet("rollback", "sub7")
        fleet.await_model("default-1")
        peer.send_all(readings_of(SERIES.between(days.end_s, days.end_s + HOUR_S)))
        assert peer.await_forecast(issued_at(days.end_s + HOUR_S))["model"] == "default-1"
    assert len(peer.payloads(down_topic("sub7", "bundle"))) == 2
    assert not peer.payloads(down_topic("sub7", "offer"))


def test_a_whole_bundle_that_the_broker_refuses_is_reported_and_goes_once_the_limit_is_raised(
    needs_mosquitto, stopped_broker, connect, fleet
):
    def calls_in(peer):
        heard = len(peer.payloads(down_topic("sub7", "receipt")))
        peer.send(up_topic("sub7"), pack_upload(day_upload(trusted_keys=[fleet.key])))
        wait_for(lambda: len(peer.payloads(down_topic("sub7", "receipt"))) > heard, "a receipt")

    stopped_broker.start(*LIMITED)
    with fleet.collecting(stopped_broker.port):
        calls_in(peer := connect(more_topics=[down_topic("sub7", "+")]))
        fleet.ship(1)
        wait_for(lambda: "the broker refuses a packet" in str(fleet.sites()["sub7"]["faults"]), "the fault")
        calls_in(peer)
        assert fleet.log.count("Collecting from") == fleet.log.count("refuses a packet") == 1

        stopped_broker.stop()
        stopped_broker.start()
        wait_for(lambda: fleet.log.count("Collecting from") == 2, "the collector")
        peer = connect(more_topics=[down_topic("sub7", "+")])
        calls_in(peer)
        wait_for(lambda: peer.payloads(down_topic("sub7", "bundle")), "the bundle")
        for _ in range(3):
            calls_in(peer)
        time.sleep(0.5)  # for a further copy to show
        assert len(peer.payloads(down_topic("sub7", "bundle"))) == 1
