"""What to do about each fault, by its code."""

from edge.core.causes import Cause

_GO_THERE = "Check the gateway's power and network. If many went at once, check the broker first."
_METER = "Check the meter and its link to the gateway. `heatcast-gateway doctor` helps on site."
_ADVICE = {cause.value: cause.advice for cause in Cause} | {
    "offline": _GO_THERE,
    "overdue": _GO_THERE,
    "silent": "If the substation is gone for good, use `heatcast fleet remove`.",
    "no_load": _METER,
    "stale_load": _METER,
    "no_uploads": "No visit: check the broker's access list, and its limit on a packet's size.",
    "upload_refused": "No visit, as a rule: upgrade the centre if the gateway is newer.",
    "model_undelivered": "Raise the broker's limit on a packet's size, or upgrade the gateway.",
    "order_not_followed": "Upgrade the gateway, or run `heatcast fleet season SITE --withdraw`.",
    "retraining_failed": "No visit: `heatcast fleet decisions SITE` says why.",
    "key_not_trusted": "Run `heatcast-gateway join` there, with a new file from `heatcast fleet enrol`.",
    "old_id": "Run `heatcast-gateway join` there, with a new file from `heatcast fleet enrol`.",
    "store_unwritable": "Free space on the gateway's disk, or replace its card.",
    "store_damaged": "Replace the gateway's card.",
}


def advice_on(code: str) -> str:
    return _ADVICE.get(code, "Run `heatcast-gateway doctor` on the gateway.")
