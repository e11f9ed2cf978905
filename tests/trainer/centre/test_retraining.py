import json
import multiprocessing
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

from edge.core.times import DAY_S
from edge.protocol.bundle import unpack
from edge.protocol.signatures import verified_bundle
from export.signing import Signer
from tests.support.broker import DEADLINE_S, free_port, wait_for
from tests.support.driving import changed
from tests.support.fleet import Fleet
from tests.support.gateway import ROOT
from tests.support.models import write_csv
from tests.support.retraining import END_S, FIRST_S, SERIAL, SERIES, InThisProcess, enrol, retrain
from trainer.centre import night
from trainer.centre.gate import decide
from trainer.centre.planning import plan
from trainer.centre.sites import site_named
from trainer.workers import open_workers


@pytest.fixture
def fleet(tmp_path):
    fleet = Fleet(tmp_path / "centre")
    fleet("set", "--method", "buenning")  # the quickest to fit
    return fleet


def job_of(fleet, site_id):
    with fleet.centre.store() as db:
        return plan(db, site_named(db, site_id))


def test_a_better_candidate_ships_a_worse_one_is_held_and_a_bad_site_stops_neither(fleet, tmp_path):
    enrol(fleet, "constant", 1, changed(SERIES, 0, 2**40, load_kw=5.0))
    enrol(fleet, "exact", 0.1)
    enrol(fleet, "poor", 30)
    enrol(fleet, "recent", 30, published_days=2)
    fleet(
        "import",
        write_csv(SERIES.between(FIRST_S, END_S), tmp_path / "export.csv"),
        "--timezone",
        "Europe/Oslo",
    )
    fleet("set", "export", "--method", "default")
    outcomes = {site_id: decision.outcome for site_id, decision in retrain(fleet, InThisProcess()).items()}
    assert outcomes == {
        "constant": "failed", "exact": "held", "poor": "shipped", "recent": "waiting", "export": "shipped",
    }  # fmt: skip
    recorded = {each["site"]: each for each in json.loads(fleet("decisions", "--json"))}
    assert (recorded["poor"]["rival_rmse_kw"], recorded["poor"]["forecasts"]) == (pytest.approx(30), 56)
    assert recorded["export"]["against"] == "yesterday"
    assert "No model is waiting" in fleet.refuses("bundle", "exact", "--out", tmp_path / "exact.zip")
    fleet("bundle", "poor", "--out", tmp_path / "poor.zip")
    bundle = verified_bundle((tmp_path / "poor.zip").read_bytes(), [fleet.key], "poor", SERIAL)
    assert bundle.history.end_s == END_S
    assert bundle.forecaster().learned_until_s > END_S - DAY_S
    assert set(retrain(fleet, InThisProcess())) == {"constant", "recent"}


def test_the_gate_sees_only_the_weather_forecast_of_the_time_and_trains_on_none_of_its_days(
    fleet, monkeypatch
):
    from trainer.centre import gate

    trained_until_s, train = [], gate.train
    monkeypatch.setattr(
        gate, "train", lambda series, *rest: trained_until_s.append(series.end_s) or train(series, *rest)
    )
    enrol(fleet, "true", 0.1)
    enrol(fleet, "wrong", 0.1, weather_error_c=-15.0)
    true, wrong = (decide(job_of(fleet, name)).figures["rmse_kw"] for name in ("true", "wrong"))
    assert wrong > 1.3 * true
    assert max(trained_until_s) <= job_of(fleet, "true").rivals[0].start_s


def test_a_month_of_recorded_weather_forecasts_is_trained_on(fleet):
    enrol(fleet, "old", 0.1, published_days=40)
    job = job_of(fleet, "old")
    assert decide(job).figures["training_weather"] == "archive"
    assert decide(replace(job, recorded=job.recorded[-100:])).figures["training_weather"] == "noisy"


def test_a_worker_that_dies_takes_only_its_own_site(fleet):
    for name in ("a", "b"):
        enrol(fleet, name, 1, changed(SERIES, 0, 2**40, temperature_c=np.nan))
    with open_workers(decide, 1, None) as workers:
        submit, others = workers.submit, set(multiprocessing.active_children())

        def submit_and_kill(job):
            future = submit(job)
            for process in set(multiprocessing.active_children()) - others if job.site.id == "a" else ():
                process.kill()
            return future

        workers.submit = submit_and_kill
        decided = retrain(fleet, workers)
    assert "worker died" in decided["a"].reason
    assert "needs the column 'temperature'" in decided["b"].reason


def test_an_interrupted_night_resumes_and_the_exit_status_tells_of_failures(fleet):
    enrol(fleet, "a", 1, changed(SERIES, 0, 2**40, load_kw=5.0))
    enrol(fleet, "b", 0.1)
    enrol(fleet, "c", 0.1)
    with fleet.centre.store() as db:
        next(night.retrain(db, ["c"], Signer.load(fleet.centre.key_path), InThisProcess()))
    command = fleet.command("retrain", "--workers", "1", "--json")
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, cwd=ROOT) as process:
        assert b"[1/2] a failed" in process.stderr.readline()
        assert "already running" in fleet.refuses("retrain")
        process.send_signal(signal.SIGTERM)
        summary = json.loads(process.communicate(timeout=DEADLINE_S)[0])
    assert (process.returncode, summary["failed"], summary["not_due"], summary["left"]) == (130, 1, 1, 1)
    assert list(retrain(fleet, InThisProcess())) == ["b", "a"]
    result = fleet.invoke("retrain")
    assert (result.exit_code, "a failed: The load is constant" in result.stdout) == (3, True)


def test_a_dask_cluster_finishes_the_night_when_a_worker_is_killed(fleet, tmp_path):
    distributed = pytest.importorskip("distributed", reason="the fleet extra is not installed")
    for number in range(4):
        enrol(fleet, f"sub{number}", 30 if number == 0 else 0.1)
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def start(name, *arguments):
            (folder := tmp_path / name).mkdir()
            local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            env = os.environ | {"PYTHONPATH": str(ROOT), "DASK_TEMPORARY_DIRECTORY": str(folder)}
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *local], cwd=folder, env=env
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        start("scheduler", "scheduler", "--port", str(port))
        flags = ["--nthreads", "1", "--no-nanny", "--memory-limit", "0"]
        doomed, _ = (start(name, "worker", address, "--name", name, *flags) for name in ("doomed", "spared"))
        client = stack.enter_context(distributed.Client(address, timeout=DEADLINE_S))
        client.wait_for_workers(2, DEADLINE_S)
        workers = client.scheduler_info()["workers"]
        doomed_address = next(key for key, worker in workers.items() if worker["name"] == "doomed")
        command = fleet.command("retrain", "--scheduler", address, "--json")
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT))
        stack.callback(process.kill)
        wait_for(lambda: client.processing().get(doomed_address), "the worker to have a job")
        doomed.kill()
        summary = json.loads(process.communicate(timeout=3 * DEADLINE_S)[0])
    assert (process.returncode, summary["shipped"], summary["held"]) == (0, 1, 3)
    assert fleet.sites()["sub0"]["waiting"] == ["bundle"]


def test_each_gateway_gets_the_newest_bundle_version_that_it_reads(fleet, tmp_path):
    fleet("set", "--method", "default")
    reported = {"old": None, "new": 2, "later": 3}
    for site_id, version in reported.items():
        enrol(fleet, site_id, 30, bundle_version=version)
    retrain(fleet, InThisProcess())
    for site_id, version in zip(reported, (1, 2, 2), strict=True):
        fleet("bundle", site_id, "--out", tmp_path / f"{site_id}.zip")
        manifest = json.loads(unpack((tmp_path / f"{site_id}.zip").read_bytes())["manifest.json"])
        assert manifest["format_version"] == version
