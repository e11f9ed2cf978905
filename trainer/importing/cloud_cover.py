"""Cloud cover as a stand-in for irradiance, in files that have none."""

import re

import numpy as np

from edge.core.series import Floats
from trainer.importing.table import Column

SUN = "irradiance_w_m2"

_CLOUD = re.compile(
    r"cloud|bewolk|bedeckungsgrad|skyd[ae]+k|molnighet|molnmangd|pilvisyys|zachmurz|nebulosit"
)
_NOT_THE_TOTAL = re.compile(r"\b(low|mid|medium|middle|high|base|top|height|ceiling|type|layer|water)")
_OKTAS = re.compile(r"okta|octa|achtel|eighth")


def is_cloud_cover(column: Column) -> bool:
    return bool(_CLOUD.search(column.words)) and not _NOT_THE_TOTAL.search(column.words)


def as_percent(column: Column, values: Floats) -> Floats | None:
    """None where the scale is not clear: small numbers may be eighths, tenths or the per cent of a fine day."""
    if _OKTAS.search(column.words):
        percent = np.where(values == 9, 100, 12.5 * values)  # 9 is a sky hidden by fog
    elif "%" in column.name or re.search(r"pct|percent", column.words) or (values > 10).mean() > 0.1:
        percent = values
    else:
        return None
    is_possible = (percent >= 0) & (percent <= 100)
    is_mostly_possible = is_possible.sum() > 0.8 * np.isfinite(values).sum()
    return np.where(is_possible, percent, np.nan) if is_mostly_possible else None
