"""What users have stored opens whole. The fixtures were written by real runs on a simulated site."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest
from numpy.testing import assert_allclose

from edge.core.migration import migrate
from edge.protocol.bundle import read_bundle, unpack
from edge.site.site_model import SiteModel
from edge.store.database import connect
from edge.store.home import Home
from edge.store.salvage import set_aside
from edge.store.schema import MIGRATIONS
from edge.store.site_store import SiteStore
from edge.store.stand_in import StandIn
from tests.support.fleet import Fleet
from tests.support.gateway import ROOT, Gateway, seconds
from tests.support.models import simulated_series, write_csv
from trainer.demo.simulation import TIMEZONE

V1, V2 = (ROOT / "tests" / "fixtures" / name for name in ("v1", "v2"))
EXPECTED = json.loads((V1 / "expected.json").read_text())
LAST_ISSUE = "2025-11-04T23:00:00Z"


@pytest.fixture
def old_gateway(tmp_path):
    return Gateway(shutil.copytree(V1 / "gateway", tmp_path / "gateway"))


def test_settings_of_version_1_keep_their_values(old_gateway):
    settings = Home(old_gateway.home).settings()
    site = settings.site("sub7")
    assert (site.timezone, site.step, site.peak_threshold_kw) == ("Europe/Copenhagen", "1h", 70)
    assert (len(site.closed_dates()), site.sources[0].topic) == (9, "sensors/outdoor/state")
    assert (settings.outputs.home_assistant, len(settings.fleet.trusted_keys)) == (True, 1)


def test_a_bundle_of_version_1_forecasts_as_it_did_and_installs(old_gateway):
    bundle = read_bundle((V1 / "bundle.zip").read_bytes())
    forecast = bundle.forecaster().forecast(bundle.history.end_s)
    assert_allclose(forecast.load_kw, EXPECTED["bundle_forecast_kw"], atol=0.01)
    old_gateway("install", V1 / "bundle.zip")
    assert old_gateway.status()["model"] == bundle.name


def test_a_bundle_of_version_2_forecasts_as_it_did():
    bundle = read_bundle((V2 / "bundle.zip").read_bytes())
    forecast = bundle.forecaster().forecast(bundle.history.end_s)
    assert_allclose(forecast.load_kw, json.loads((V2 / "bundle_forecast_kw.json").read_text()), atol=0.01)


def test_a_bundle_for_release_1_0_has_the_inputs_and_the_model_arrays_of_that_release(tmp_path):
    import heatcast

    def layout(path):
        manifest = json.loads(unpack(path.read_bytes())["manifest.json"])
        shapes = {each["name"]: each["shape"][-1:] for each in manifest["arrays"] if "model/" in each["name"]}
        return manifest["format_version"], manifest["inputs"]["names"], shapes

    export = write_csv(simulated_series(), tmp_path / "export.csv")
    for version in (1, None):
        heatcast.train(export, timezone=TIMEZONE, bundle_version=version).save(tmp_path / f"{version}.zip")
    assert layout(tmp_path / "1.zip") == layout(V1 / "bundle.zip")
    assert layout(tmp_path / "None.zip")[0] == 2


def test_a_gateways_store_of_version_1_keeps_history_learning_and_both_models(old_gateway):
    assert old_gateway("history") == (V1 / "history.csv").read_text()
    status, home = old_gateway.status(), Home(old_gateway.home)
    assert (status["model"], status["days_learned"], status["issued"]) == ("narx-2", 5, LAST_ISSUE)
    with home.store() as db:
        model = SiteModel(SiteStore.find(db, "sub7", 3600), home.settings().site("sub7"))
        assert_allclose(
            model.forecast(seconds(LAST_ISSUE)).load_kw, EXPECTED["gateway_forecast_kw"], atol=0.01
        )
    assert "narx-1" in old_gateway("rollback")


def contents(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0], list(db.iterdump())


def test_a_migrated_store_has_the_same_history_and_the_tables_of_a_new_one(old_gateway):
    query = "SELECT sql FROM sqlite_master ORDER BY name"
    with closing(connect(Home(old_gateway.home).store_path)) as db, closing(connect(None)) as new:
        assert db.execute(query).fetchall() == new.execute(query).fetchall()
        assert db.execute("PRAGMA user_version").fetchone() == (2,)
    assert old_gateway("history") == (V1 / "history.csv").read_text()


def test_a_migration_that_fails_halfway_leaves_the_store_as_it_was(old_gateway):
    path = Home(old_gateway.home).store_path
    before, failing = contents(path), [*MIGRATIONS, ["DELETE FROM steps", "SELECT * FROM absent"]]
    with closing(sqlite3.connect(path, isolation_level=None)) as db, pytest.raises(sqlite3.Error):
        migrate(db, failing, path)
    assert contents(path) == before


def test_no_command_migrates_the_store_under_a_service_of_the_earlier_release(old_gateway):
    home = Home(old_gateway.home)
    before = contents(home.store_path)
    with home.serving():
        assert old_gateway.status()["model"] == "narx-2"
        assert "Restart it" in old_gateway.refuses("exclude", "2025-11-01")
    assert contents(home.store_path) == before


def test_a_damaged_store_of_version_1_is_salvaged(old_gateway):
    set_aside(Home(old_gateway.home).store_path)
    assert old_gateway("history") == (V1 / "history.csv").read_text()
    assert "narx-1" in old_gateway("rollback")


def test_a_store_of_version_1_on_a_full_disk_is_worked_on_in_memory_and_merged_later(old_gateway):
    path = Home(old_gateway.home).store_path
    stand_in = StandIn(path)
    with closing(stand_in.db) as memory:
        assert contents(path)[0] == 1
        memory.execute("UPDATE steps SET delay_s = 60 WHERE load_kw IS NOT NULL")
        with closing(connect(path)) as db:
            stand_in.merge_into(db)
    assert {row["delay_s"] for row in old_gateway.history() if row["load"]} == {"60"}


def test_a_fleet_store_of_version_1_keeps_history_choices_and_decisions(old_gateway, tmp_path):
    fleet = Fleet(shutil.copytree(V1 / "centre", tmp_path / "centre"))
    assert fleet.loads() == pytest.approx(old_gateway.loads(), abs=0.01)
    site = fleet.sites()["sub7"]
    assert (site["model"], site["method"], site["decision"]["outcome"]) == ("narx-2", "buenning", "held")
    assert site["decision"]["forecasts"] == 40
    assert contents(fleet.centre.store_path)[0] == 2


def test_stores_of_version_2_keep_history_learning_groups_and_orders(tmp_path):
    gateway = Gateway(shutil.copytree(V2 / "gateway", tmp_path / "gateway"))
    fleet, home = Fleet(shutil.copytree(V2 / "centre", tmp_path / "centre")), Home(gateway.home)
    assert gateway("history") == (V2 / "history.csv").read_text()
    status = gateway.status()
    assert (status["model"], status["days_learned"]) == ("narx-2", 7)
    with home.store() as db:
        model = SiteModel(SiteStore.find(db, "sub7", 3600), home.settings().site("sub7"))
        expected_kw = json.loads((V2 / "expected.json").read_text())["gateway_forecast_kw"]
        assert_allclose(model.forecast(seconds(status["issued"])).load_kw, expected_kw, atol=0.01)
    assert fleet.loads() == pytest.approx(gateway.loads(), abs=0.01)
    assert [each["group"] for each in json.loads(fleet("group", "--json"))] == ["total", "north"]
    (order,) = json.loads(fleet("season", "--json"))
    assert (order["season"], order["state"]) == (["2025-10-01..2026-05-15"], "taken")
