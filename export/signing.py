"""Signs bundles, commands and history with Ed25519. `edge.protocol.signatures` checks them."""

from dataclasses import dataclass, field
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from edge.protocol.bundle import MANIFEST, SIGNATURE, unpack
from edge.protocol.fleet_messages import to_json
from edge.protocol.signatures import (
    BUNDLE_CONTEXT,
    COMMAND_CONTEXT,
    DEPUTY_CONTEXT,
    HISTORY_CONTEXT,
    KEY_PREFIX,
    Command,
    DeputySignature,
)
from export.bundle_zip import zipped
from firmware_config.errors import HeatcastError
from firmware_config.files import write_private_file


@dataclass(frozen=True)
class Signer:
    _key: Ed25519PrivateKey

    @classmethod
    def create(cls, path: Path) -> "Signer":
        key = Ed25519PrivateKey.generate()
        pem = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        write_private_file(path, key.private_bytes(*pem))
        return cls(key)

    @classmethod
    def load(cls, path: Path) -> "Signer":
        try:
            key = serialization.load_pem_private_key(path.read_bytes().removeprefix(b"\xef\xbb\xbf"), None)
        except FileNotFoundError:
            raise HeatcastError(f"There is no signing key at {path}. Run `heatcast fleet keygen`.") from None
        except OSError as error:
            raise HeatcastError(f"Cannot read the signing key {path}: {error.strerror}.") from None
        except (ValueError, TypeError, UnsupportedAlgorithm):
            key = None
        if not isinstance(key, Ed25519PrivateKey):
            raise HeatcastError(f"{path} is not an Ed25519 key in PEM without a passphrase. Restore it.")
        return cls(key)

    @property
    def public_key(self) -> str:
        """As `fleet.trusted_keys` takes it."""
        raw = self._key.public_key().public_bytes(serialization.Encoding.Raw, serialization.PublicFormat.Raw)
        return KEY_PREFIX + raw.hex()

    def _signature(self, signed: bytes) -> dict[str, str]:
        return {"key": self.public_key, "signature": self._key.sign(signed).hex()}

    def bundle(self, data: bytes) -> bytes:
        files = unpack(data)
        signature = {SIGNATURE: to_json(self._signature(BUNDLE_CONTEXT + files[MANIFEST]))}
        return zipped(files | signature) if SIGNATURE in files else zipped(signature, added_to=data)

    def command(self, command: Command) -> bytes:
        text = to_json({"action": type(command).__name__.lower(), **vars(command)})
        return to_json({"command": text.decode(), **self._signature(COMMAND_CONTEXT + text)})

    def deputy(self) -> "Deputy":
        key = Ed25519PrivateKey.generate()
        warrant = self._key.sign(DEPUTY_CONTEXT + Signer(key).public_key.encode())
        raw = serialization.Encoding.Raw, serialization.PrivateFormat.Raw, serialization.NoEncryption()
        return Deputy(self.public_key, warrant.hex(), key.private_bytes(*raw))


@dataclass(frozen=True)
class Deputy:
    """A key for the collector, which gateways accept for history and for nothing else."""

    key: str  # the signing key that vouches for it
    warrant: str
    secret: bytes = field(repr=False)

    def history(self, packed: bytes) -> bytes:
        own = Ed25519PrivateKey.from_private_bytes(self.secret)
        signature = own.sign(HISTORY_CONTEXT + packed).hex()
        head = DeputySignature(self.key, self.warrant, Signer(own).public_key, signature)
        return to_json(vars(head)) + b"\n" + packed
