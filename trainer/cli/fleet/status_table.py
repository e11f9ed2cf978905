"""The fleet's status as text."""

from datetime import datetime
from typing import Any

from edge.core.times import duration
from edge.protocol.fleet_messages import fault_code
from trainer.centre.fleet_health import FleetHealth
from trainer.cli.output import table


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def status_text(status: dict[str, Any]) -> str:
    sites, now = status["sites"], datetime.fromisoformat(status["time"])
    if not sites:
        none = "No site has enrolled yet. Set fleet.host on a gateway, or use `heatcast fleet import`."
        return "\n".join([*status["faults"], none])
    rows = [
        ["Site", "Gateway", "Last seen", "Model", "RMSE kW", "/ yesterday", "Last night", "Waiting", "Faults"]
    ]
    for site in sites:
        age = site["last_seen"] and now - datetime.fromisoformat(site["last_seen"])
        rows.append(
            [
                site["site"],
                site["gateway"].label,
                "never" if age is None else f"{duration(max(0, age.total_seconds()))} ago",
                site["model"] or "-",
                _figure(site["rmse_kw"]),
                _figure(site["rmse_over_yesterday"]),
                site["decision"]["outcome"] if site["decision"] else "-",
                ", ".join(site["waiting"]) or "-",
                ", ".join(map(fault_code, site["faults"])) or "-",
            ]
        )
    parts = [
        "\n".join(status["faults"]),
        table(rows),
        "\n".join(f"{s['site']}: {text}" for s in sites for text in s["faults"] + s["notes"]),
    ]
    if status["forecast"]:
        hours = [
            [
                p["time"],
                f"{p['load_kw']:.1f}",
                f"{p['sites']} of {len(sites)}",
                f"{p['stood_in_percent']:.0f} %",
            ]
            for p in status["forecast"]
        ]
        parts.append(table([["Network's forecast", "kW", "Sites", "Stood in"], *hours]))
    return "\n\n".join(filter(None, parts))


def check_text(health: FleetHealth) -> str:
    """Empty if all is well."""
    of_sites = (f"{each.site.id}: {fault}" for each in health.troubled for fault in each.faults)
    return "\n".join([*health.faults, *of_sites])
