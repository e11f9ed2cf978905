"""Opens the store, and tells a damaged one from a sound one."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from edge.core.migration import format_version, migrate
from edge.store.schema import MIGRATIONS
from firmware_config.files import give_to_folder_owner

BUSY_TIMEOUT_S = 15
_DAMAGE_WITHOUT_CODE = ("unsupported file format", "Could not decode to UTF-8")


class DamageError(sqlite3.DatabaseError):
    """What `check` has found."""


def open_as_it_is(path: Path | None, patience_s: float = BUSY_TIMEOUT_S) -> sqlite3.Connection:
    if path is None:
        return sqlite3.connect(":memory:", isolation_level=None)
    # On a read-only disk SQLite cannot make its log, and without being told so will not even read.
    is_frozen = path.exists() and os.statvfs(path).f_flag & os.ST_RDONLY and not Path(f"{path}-wal").exists()
    address = f"{path.absolute().as_uri()}?immutable=1" if is_frozen else path
    return sqlite3.connect(address, timeout=patience_s, isolation_level=None, uri=bool(is_frozen))


def connect(path: Path | None, patience_s: float = BUSY_TIMEOUT_S) -> sqlite3.Connection:
    """Makes the store if it is absent, and migrates an older one. None makes one in memory."""
    is_new = path is not None and not path.exists()
    db = open_as_it_is(path, patience_s)
    try:
        if path and is_new:
            give_to_folder_owner(path)
        # Only a new store takes this up. A commit rewrites whole pages, and most change by one row.
        db.execute("PRAGMA page_size = 1024")
        # A message is acknowledged once it is committed, so a commit must survive a power cut.
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA cache_size = -256")
        db.execute("PRAGMA temp_store = MEMORY")
        db.execute("PRAGMA journal_size_limit = 2000000")
        migrate(db, MIGRATIONS, path)
    except BaseException:
        db.close()
        raise
    return db


def is_older(path: Path) -> bool:
    """Whether `connect` would migrate it."""
    if not path.exists():
        return False
    with closing(open_as_it_is(path)) as db:
        return 0 < format_version(db, MIGRATIONS, path) < len(MIGRATIONS)


def connect_to_read(path: Path) -> sqlite3.Connection:
    """Makes no store and migrates none: an older release may still be using it, so a copy is migrated."""
    if not is_older(path):
        return connect(path if path.exists() else None)
    copy = open_as_it_is(None)
    try:
        with closing(open_as_it_is(path)) as db:
            db.backup(copy)
        migrate(copy, MIGRATIONS, path)
    except BaseException:
        copy.close()
        raise
    return copy


def data_version(db: sqlite3.Connection) -> int:
    """Changes whenever another process has committed."""
    return db.execute("PRAGMA data_version").fetchone()[0]


def _code(error: Exception) -> int:
    return (getattr(error, "sqlite_errorcode", None) or 0) & 0xFF


def is_damage(error: sqlite3.Error) -> bool:
    """Only on evidence, since a damaged store is set aside. A full disk or a bad statement leaves it sound."""
    return (
        isinstance(error, DamageError)
        or _code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
        or str(error).startswith(_DAMAGE_WITHOUT_CODE)
    )


def is_locked(error: Exception) -> bool:
    """Whether another program was writing for longer than this one would wait."""
    return _code(error) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)


def _columns(db: sqlite3.Connection) -> set[str]:
    query = "SELECT t.name || '.' || c.name FROM sqlite_master t, pragma_table_info(t.name) c"
    return {name for (name,) in db.execute(query)}


def check(db: sqlite3.Connection) -> None:
    """Reads the whole store, and raises if it is damaged."""
    verdict = db.execute("PRAGMA quick_check(1)").fetchone()[0]
    if verdict != "ok":
        raise DamageError(" ".join(verdict.split()))
    with closing(connect(None)) as new:
        if missing := _columns(new) - _columns(db):
            raise DamageError(f"it lacks {min(missing)}")
