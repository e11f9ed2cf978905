"""What the gateway's and the centre's backups share: a ZIP file around a snapshot of an SQLite store."""

import os
import shutil
import sqlite3
import tempfile
import time
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from edge.core.times import format_time
from firmware_config.errors import HeatcastError

_UNSOUND = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


@contextmanager
def scratch_folder(folder: Path, doing: str) -> Iterator[Path]:
    """Private, and on the disk where the result will be."""
    try:
        with tempfile.TemporaryDirectory(prefix=".heatcast-", dir=folder) as path:
            yield Path(path)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise HeatcastError(
            f"Cannot {doing}: {cause}. Check the free space in {folder}, and your rights."
        ) from None


def open_store(path: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(path, timeout=60, isolation_level=None))


def is_sound(path: Path, probe: str) -> bool:
    """`probe` is a query that only a store of the right kind can answer."""
    try:
        with open_store(path) as db:
            db.execute(probe)
            return db.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok"
    except sqlite3.Error as error:
        if error.sqlite_errorcode & 0xFF in _UNSOUND:
            return False
        raise


def copy_store(source: Path, target: Path) -> None:
    """As of one instant, and in one transaction of the target."""

    def give_up_if_locked(status: int, *_: int) -> None:  # or it would try for ever
        if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise HeatcastError("Another program is writing to the store. Try again when it has finished.")

    with open_store(source) as db, open_store(target) as copy:
        db.backup(copy, progress=give_up_if_locked)


def aside_suffix() -> str:
    """For the names of what a restore replaces."""
    return ".before-" + format_time(time.time()).replace(":", "")


def move_store(path: Path, target: Path) -> None:
    """With its log. Nothing may have it open."""
    for ending in ("-wal", "-shm", ""):
        if (part := Path(f"{path}{ending}")).exists():
            part.replace(f"{target}{ending}")


def pack(files: Mapping[str, Path], out: Path, scratch: Path) -> None:
    """Whole or not at all, and readable by the owner only."""
    (draft := scratch / "draft").touch(0o600)
    with draft.open("wb") as file:
        with zipfile.ZipFile(
            file, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
        ) as packed:
            for name, path in files.items():
                packed.write(path, name)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(out)


def unpack(backup: Path, names: Iterable[str], scratch: Path) -> bool:
    """Those of the files that it holds. False if it is damaged, or no ZIP file."""
    try:
        with zipfile.ZipFile(backup) as packed:
            for name in set(names) & set(packed.namelist()):
                (scratch / name).parent.mkdir(parents=True, exist_ok=True)
                with packed.open(name) as source, (scratch / name).open("wb") as target:
                    shutil.copyfileobj(source, target)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        return False
    return True
