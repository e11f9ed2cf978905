"""The bundle: one zip file with a trained model. docs/formats.md describes it. Nothing in it is executed."""

import hashlib
import io
import json
import math
import zipfile
import zlib
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from edge.core.series import Series
from edge.forecasting.backends import GRAPH_FILES
from edge.forecasting.forecaster import Forecaster
from edge.forecasting.methods import RUNNABLE, SHARED, check_horizon
from edge.forecasting.site import Options, Site
from edge.forecasting.state import State, part
from firmware_config.errors import HeatcastError

FORMAT_VERSION = 2  # the newest; a bundle carries the oldest that can hold its model
ANY_SITE = "site"  # the id in a shared bundle, and in one trained without --site
MANIFEST = "manifest.json"
ARRAYS = "arrays.bin"
SIGNATURE = "signature.json"
LARGEST_BUNDLE_BYTES = 4_000_000
LARGEST_UNPACKED_BYTES = 16_000_000
_ARRAY_TYPES = ("<f2", "<f4", "<f8", "<i8", "|b1")


class BundleError(HeatcastError):
    """A bundle that is damaged, or that this release cannot use."""


@dataclass(frozen=True)
class Bundle:
    site: Site
    method: str
    serial: int  # grows with each model made for the site
    state: State  # the forecaster's
    history: Series  # the last weeks before the model's first forecast; a shared model's has no rows
    graphs: dict[str, bytes] = field(default_factory=dict)  # by file name; empty until exported
    validation: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The `model` of published forecasts."""
        return f"{self.method}-{self.serial}"

    @property
    def is_shared(self) -> bool:
        return self.method == SHARED

    def in_zone(self, timezone: str) -> "Bundle":
        """A shared model goes by any site's clock. In another zone, its holidays may be another country's."""
        if not self.is_shared or timezone == self.site.timezone:
            return self
        return replace(self, site=replace(self.site, timezone=timezone, holidays=frozenset()))

    def reaching(self, horizon_s: int) -> "Bundle":
        """The same model with another horizon, though none shorter than the model's own."""
        site = self.site.reaching(horizon_s)
        check_horizon(self.method, site)
        return replace(self, site=site)

    def installed_at(self, time_s: int) -> "Bundle":
        """Where a replay begins. A shared model may begin anywhere, and a site's own where its history ends."""
        return replace(self, history=replace(self.history, start_s=time_s)) if self.is_shared else self

    def forecaster(
        self,
        options: Options | None = None,
        state: State | None = None,
        closed_days: frozenset[date] = frozenset(),
    ) -> Forecaster:
        """Ready to forecast. Pass a saved `state` to resume where an earlier one left off."""
        site = replace(self.site, holidays=self.site.holidays | closed_days)
        forecaster = Forecaster(site, self.method, state or self.state, options, self.graphs)
        forecaster.observe(self.history)
        return forecaster


def read_bundle_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(LARGEST_BUNDLE_BYTES + 1)
    except OSError as error:
        raise BundleError(f"Cannot read the bundle {path}: {error.strerror}.") from None


def unpack(data: bytes) -> dict[str, bytes]:
    """The bundle's files by name, within the size limits. Nothing is checked against the manifest yet."""
    if len(data) > LARGEST_BUNDLE_BYTES:
        raise BundleError(f"This is not a bundle: it is larger than {LARGEST_BUNDLE_BYTES:,} bytes.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
            names = [entry.filename for entry in entries]
            allowed = {MANIFEST, ARRAYS, SIGNATURE, *GRAPH_FILES.values()}
            if MANIFEST not in names or len(set(names)) < len(names):
                raise BundleError("This zip file is not a bundle. Make one with `heatcast train`.")
            if sum(entry.file_size for entry in entries) > LARGEST_UNPACKED_BYTES:
                raise BundleError(f"The bundle unpacks to more than {LARGEST_UNPACKED_BYTES:,} bytes.")
            if any(
                entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries
            ):
                raise BundleError("The bundle was packed again with another compression. Use the original.")
            # A bounded read, because the size that an entry declares may be untrue.
            files = {entry.filename: archive.open(entry).read(entry.file_size + 1) for entry in entries}
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise BundleError(f"The bundle is damaged or incomplete ({error}). Copy it again.") from None
    _check_version(files[MANIFEST])
    if unexpected := sorted(set(files) - allowed):
        raise BundleError(f"The bundle holds a file that does not belong there: {unexpected[0][:80]!r}.")
    return files


def _check_version(manifest: bytes) -> None:
    try:
        version = json.loads(manifest)["format_version"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise BundleError("The bundle's manifest is damaged. Copy the bundle again.") from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise BundleError(
            f"The bundle has format version {version!r:.20}; this release reads up to {FORMAT_VERSION}. "
            "Upgrade Heatcast."
        )


def read_bundle(data: bytes) -> Bundle:
    """Checks sizes, hashes and shapes, and makes a trial forecast. It does not look at the signature."""
    files = unpack(data)
    try:
        manifest = json.loads(files[MANIFEST])
        for name in (ARRAYS, *GRAPH_FILES.values()):
            if name not in files or hashlib.sha256(files[name]).hexdigest() != manifest["sha256"][name]:
                raise BundleError(
                    f"{name} in the bundle is missing or does not match its hash. Copy it again."
                )
        if manifest["method"] not in RUNNABLE:
            raise BundleError(
                f"This release does not know the method {manifest['method']!r:.40}. Upgrade Heatcast."
            )
        bundle = _assemble(manifest, files)
        _self_test(bundle)
    except (ArithmeticError, AttributeError, LookupError, OSError, TypeError, ValueError) as error:
        raise BundleError(
            f"The bundle's contents do not fit together ({type(error).__name__}: {error}). Train it again."
        ) from error
    return bundle


def _assemble(manifest: dict[str, Any], files: dict[str, bytes]) -> Bundle:
    arrays: State = {}
    offset = 0
    for entry in manifest["arrays"]:
        if entry["type"] not in _ARRAY_TYPES or min(entry["shape"], default=0) < 0:
            raise ValueError(f"array {entry['name']} is not plain numbers")
        array = np.frombuffer(files[ARRAYS], entry["type"], math.prod(entry["shape"]), offset)
        arrays[entry["name"]] = array.reshape(entry["shape"])
        offset += array.nbytes
    if offset != len(files[ARRAYS]):
        raise ValueError("the arrays' shapes do not add up to their file")
    serial = manifest["serial"]
    if not isinstance(serial, int) or not 0 <= serial < 2**63 or not isinstance(manifest["site"], str):
        raise ValueError("the serial must be a whole number and the site a name")
    site = Site(
        manifest["site"],
        manifest["timezone"],
        manifest["step_minutes"] * 60,
        manifest["horizon_minutes"] * 60,
        frozenset(map(date.fromisoformat, manifest["holidays"])),
    ).reaching(manifest.get("full_horizon_minutes", 0) * 60)
    check_horizon(manifest["method"], site)
    history = Series(int(manifest["history_start_s"]), site.step_s, part("history", arrays))
    graphs = {name: files[name] for name in GRAPH_FILES.values()}
    return Bundle(
        site, manifest["method"], serial, part("state", arrays), history, graphs, manifest["validation"]
    )


def _self_test(bundle: Bundle) -> None:
    end_s, step_s = bundle.history.end_s, bundle.site.step_s
    if not all(np.isfinite(array).all() for name, array in bundle.state.items() if "/network/" in name):
        raise ValueError("its weights are not finite")
    if bundle.is_shared:  # it needs a reading to go by, and is spared the learning of it
        forecaster = bundle.forecaster(state=bundle.state | {"core/learned_until_s": np.array(end_s)})
        forecaster.observe(Series(end_s - step_s, step_s, {"load_kw": np.ones(1)}))
    else:
        forecaster = bundle.forecaster()
    forecast = forecaster.forecast(end_s)
    if forecast is None or not np.isfinite(forecast.values_kw).all():
        raise ValueError("its trial forecast is not finite")
