"""The fleet's health in Prometheus's text format. docs/fleet-faults.md lists the metrics."""

import shutil
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator

from edge.core.reasons import Quality
from edge.protocol.fleet_messages import fault_code
from trainer.centre.changes.finding import Verdict
from trainer.centre.changes.stored_changes import read_changes
from trainer.centre.fleet_health import FleetHealth, fleet_health
from trainer.centre.fleet_store import Centre
from trainer.centre.gate import Outcome
from trainer.centre.gateway_presence import GatewayState

_Samples = Iterable[tuple[dict[str, str], float | None]]


def _gauge(name: str, meaning: str, samples: _Samples) -> Iterator[str]:
    """What is not known is left out. Ids and codes hold no character that would need escaping."""
    yield f"# HELP heatcast_{name} {meaning}\n# TYPE heatcast_{name} gauge\n"
    for labels, value in samples:
        if value is not None:
            spelled = ",".join(f'{key}="{text}"' for key, text in labels.items())
            yield f"heatcast_{name}{spelled and '{' + spelled + '}'} {value:.15g}\n"


def _of_centre(db: sqlite3.Connection, health: FleetHealth) -> Iterator[str]:
    sites, centre = health.sites, Centre.of(db)
    decided_s = db.execute("SELECT time_s FROM decisions ORDER BY decision DESC LIMIT 1").fetchone()
    changed = sum(each.verdict is Verdict.CHANGED for each in read_changes(db))
    for name, meaning, value in (
        ("metrics_timestamp_seconds", "When these figures were taken.", int(health.now_s)),
        ("collector_up", "1 if the collector runs and hears the broker.", health.collector.is_listening),
        ("needs_a_person", "1 if `fleet status --check` fails.", health.needs_a_person),
        ("sites_with_faults", "Sites that need a person.", len(health.troubled)),
        ("sites_changed", "Substations whose load has changed, as of last night.", changed),
        ("last_decision_timestamp_seconds", "When a retraining last decided.", decided_s and decided_s[0]),
        ("store_bytes", "The size of the store.", centre.store_path.stat().st_size),
        ("disk_free_bytes", "The free space on its disk.", shutil.disk_usage(centre.path).free),
    ):
        yield from _gauge(name, meaning, [({}, value)])
    faults, states = Counter(map(fault_code, health.faults)), Counter(each.gateway for each in sites)
    outcomes = Counter(each.decision["outcome"] for each in sites if each.decision)
    yield from _gauge(
        "centre_faults", "The centre's own faults.", (({"code": c}, n) for c, n in faults.items())
    )
    yield from _gauge(
        "sites", "Sites by their gateway's state.", (({"gateway": s}, states[s]) for s in GatewayState)
    )
    yield from _gauge(
        "decisions", "Sites by their latest decision.", (({"outcome": o}, outcomes[o]) for o in Outcome)
    )


def _of_sites(health: FleetHealth) -> Iterator[str]:
    sites = [({"site": each.site.id}, each) for each in health.sites if each.site.report]
    yield from _gauge(
        "gateway_up",
        "0 if the gateway is offline or overdue. Absent while that cannot be told.",
        ((site, s.missing_since_s is None) for site, s in sites if s.gateway is not GatewayState.UNKNOWN),
    )
    yield from _gauge(
        "site_upload_timestamp_seconds",
        "When its last upload came.",
        ((site, s.site.seen_s) for site, s in sites),
    )
    yield from _gauge(
        "site_rmse_ratio",
        "The RMSE of its forecasts over that of yesterday's load.",
        ((site, s.rmse_over_yesterday) for site, s in sites),
    )
    yield from _gauge(
        "site_forecast_degraded",
        "1 if its latest forecast is degraded. Absent for gateways of release 1.0.",
        ((site, s.quality == Quality.DEGRADED) for site, s in sites if s.quality),
    )
    codes = ((s.site.id, code) for s in health.troubled for code in sorted(set(map(fault_code, s.faults))))
    yield from _gauge(
        "site_fault",
        "1 for each fault that a site has.",
        (({"site": s, "code": code}, 1) for s, code in codes),
    )


def metrics_text(db: sqlite3.Connection, now_s: float) -> str:
    health = fleet_health(db, now_s)
    return "".join([*_of_centre(db, health), *_of_sites(health)])
