import io
import json
import zipfile

import pytest

from edge.protocol.bundle import LARGEST_BUNDLE_BYTES, BundleError, read_bundle, unpack
from tests.support.models import bundle_path


def repacked(edit):
    files = unpack(bundle_path().read_bytes())
    manifest = json.loads(files["manifest.json"])
    edit(files, manifest)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (files | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)
    return buffer.getvalue()


def transpose_a_kernel(files, manifest):
    entry = next(entry for entry in manifest["arrays"] if entry["name"].endswith("kernel1"))
    entry["shape"] = [entry["shape"][0], entry["shape"][2], entry["shape"][1]]


def test_a_sound_bundle_opens_after_being_packed_again():
    assert read_bundle(repacked(lambda files, manifest: None)).method == "default"


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            lambda files, _: files.update({"model.onnx": files["model.onnx"] + b" "}),
            "does not match its hash",
        ),
        (lambda files, _: files.pop("arrays.bin"), "missing"),
        (lambda files, _: files.update({"../run.sh": b""}), "does not belong"),
        (lambda files, _: files.update({"arrays.bin": bytes(20_000_000)}), "unpacks to more"),
        (lambda _, manifest: manifest.update(format_version=3), "Upgrade"),
        (lambda _, manifest: manifest.update(method="oracle"), "does not know the method"),
        (lambda _, manifest: manifest.update(horizon_minutes=2880), "do not fit"),
        (lambda _, manifest: manifest["arrays"][0].update(type="|O"), "not plain numbers"),
        (transpose_a_kernel, "do not fit"),
    ],
)
def test_a_changed_bundle_is_refused_with_the_cause(edit, message):
    with pytest.raises(BundleError, match=message):
        read_bundle(repacked(edit))


def test_truncated_oversized_and_foreign_files_are_refused():
    whole = bundle_path().read_bytes()
    for data in (b"", b"time,load\n", whole[: len(whole) // 2], whole[:-1], bytes(LARGEST_BUNDLE_BYTES + 1)):
        with pytest.raises(BundleError):
            read_bundle(data)
