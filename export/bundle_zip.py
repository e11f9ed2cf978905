"""Writes the zip file that `edge.protocol.bundle` reads."""

import hashlib
import io
import json
import zipfile
from collections.abc import Mapping

import numpy as np

from edge.forecasting.state import nest
from edge.protocol.bundle import ARRAYS, MANIFEST, Bundle


def bundle_files(bundle: Bundle) -> dict[str, bytes]:
    arrays = nest("state", bundle.state) | nest("history", bundle.history.columns)
    files = {ARRAYS: b"".join(array.tobytes() for array in arrays.values()), **bundle.graphs}
    site, model = bundle.site, bundle.forecaster().model
    manifest = {
        "format_version": model.bundle_version,
        "site": site.id,
        "serial": bundle.serial,
        "method": bundle.method,
        "timezone": site.timezone,
        "step_minutes": site.step_s // 60,
        "horizon_minutes": site.model_horizon_s // 60,
        **({"full_horizon_minutes": site.horizon_s // 60} if site.later_steps else {}),
        "validation": bundle.validation,
        "sha256": {name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
        "inputs": model.describe_inputs(),
        "history_start_s": bundle.history.start_s,
        "arrays": [{"name": name, "type": a.dtype.str, "shape": a.shape} for name, a in arrays.items()],
        "holidays": sorted(day.isoformat() for day in site.holidays),
    }
    text = json.dumps(manifest, indent=1, allow_nan=False, default=lambda value: np.asarray(value).tolist())
    return {MANIFEST: text.encode(), **files}


def zipped(files: Mapping[str, bytes], added_to: bytes = b"") -> bytes:
    """Entries carry no date, so the same model always gives the same bytes."""
    buffer = io.BytesIO(added_to)
    with zipfile.ZipFile(buffer, "a") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
