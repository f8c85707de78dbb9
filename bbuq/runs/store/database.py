"""The SQLite file of a study: its format, its lock, and its faults in plain words."""

import errno
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from bbuq.errors import BbuqError
from bbuq.system import sqlite_uri, sync_folder

FORMAT = 1
FILE = "study.sqlite"
RUN_FOLDERS = "runs"

_BUSY_SECONDS = 120
"""How long to wait for another process's commit, which a loaded network disk can hold up."""
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_APPLICATION = int.from_bytes(b"bbuq")
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE facts (name TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE arrays (name TEXT PRIMARY KEY, npy BLOB NOT NULL);
CREATE TABLE points (id INTEGER PRIMARY KEY, x BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE layouts (id INTEGER PRIMARY KEY, json TEXT NOT NULL UNIQUE);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY REFERENCES points,
    state TEXT NOT NULL,  -- ok, failed or unread
    layout INTEGER NOT NULL REFERENCES layouts,
    reason TEXT NOT NULL,
    folder TEXT NOT NULL,
    seconds REAL NOT NULL,
    tries INTEGER NOT NULL,
    crc INTEGER NOT NULL,
    y BLOB NOT NULL,
    log TEXT NOT NULL
);
"""


class StoreBusyError(BbuqError):
    """Another process is writing to the study."""


class StoreWriteError(BbuqError):
    """The disk is full, or cannot be written."""

    exit_status = 1


def in_memory() -> sqlite3.Connection:
    connection = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
    connection.executescript(_SCHEMA)
    return connection


def exists(folder: Path) -> bool:
    """Whether `folder` holds a store. What is left of one is an error, never an empty study."""
    with explained(folder):
        if folder.exists() and not folder.is_dir():
            raise BbuqError(f"{folder} is a file, but a study is stored in a folder. Choose another path.")
        if (folder / FILE).exists():
            if not (folder / FILE).stat().st_size:
                raise damaged(folder, f"{FILE} is empty")
            return True
        if any((folder / RUN_FOLDERS).glob("[0-9]*-*")):
            raise damaged(folder, f"it has run folders but no {FILE}")
    return False


def create(folder: Path) -> None:
    """Make an empty store. It appears whole or not at all, so an empty file is always damage."""
    draft = folder / f"{FILE}.new"
    for leftover in (draft, folder / f"{FILE}-journal"):
        leftover.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft, isolation_level=None)) as connection:
        connection.executescript(f"PRAGMA journal_mode = MEMORY; BEGIN; {_SCHEMA} COMMIT;")
    draft.replace(folder / FILE)
    sync_folder(folder)
    sync_folder(folder.parent)


def connect(folder: Path) -> sqlite3.Connection:
    """Open a store that is whole and of a known format."""
    # Readers too ask for write access, which SQLite drops if it must: after a kill in the middle of a
    # commit, the first to open the file has to roll the journal back.
    uri = f"{sqlite_uri(folder / FILE)}?mode=rw"
    connection = sqlite3.connect(uri, uri=True, isolation_level=None, timeout=0)
    try:
        try:
            connection.execute("PRAGMA schema_version")
        except sqlite3.OperationalError:
            _refuse_without_locks(folder)
        connection.execute(f"PRAGMA busy_timeout = {1000 * _BUSY_SECONDS}")
        if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
            raise damaged(folder, f"{FILE} was not written by bbuq")
        if (stored := connection.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
            raise BbuqError(
                f"{folder} was written by a newer bbuq: it has format {stored}, and this release reads up to "
                f"format {FORMAT}. Upgrade bbuq. The store was left untouched."
            )
        if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise damaged(folder, " ".join(verdict.split()))
        # WAL mode is unsafe on NFS. Of the rollback journals, this one syncs the least metadata.
        connection.executescript("PRAGMA journal_mode = PERSIST; PRAGMA synchronous = FULL;")
        connection.execute("PRAGMA journal_size_limit = 1000000")
    except BaseException:
        connection.close()
        raise
    return connection


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the only writer. The system frees the lock when its process ends, however that happens."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / "lock", fallback_to_soft=False)  # A marker file could outlast a kill.
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0.5)  # Long enough to outwait `is_locked`.
        except Timeout:
            raise StoreBusyError(
                f"{folder} is in use: another bbuq is running this study. Wait for it or stop it. "
                "`bbuq status` and `bbuq report` work meanwhile."
            ) from None
    try:
        yield
    finally:
        lock.release()


def is_locked(folder: Path) -> bool | None:
    """Whether a writer is at work, or None for a reader who may not try the lock."""
    try:
        return _is_held(folder)
    except OSError:
        return None


def _refuse_without_locks(folder: Path) -> None:
    """To SQLite, a disk that refuses locks looks like a writer who never ends."""
    try:
        _is_held(folder)
    except OSError as error:
        if error.errno in _NO_LOCKS:
            raise _without_locks(folder) from None


def _is_held(folder: Path) -> bool:
    from filelock import FileLock, Timeout

    try:
        with FileLock(folder / "lock", timeout=0, fallback_to_soft=False):
            return False
    except Timeout:
        return True


def damaged(folder: Path | None, sign: str) -> BbuqError:
    return BbuqError(
        f"The store {folder} is damaged: {sign}. It was left untouched. "
        "Restore it from a backup, or move it away to start afresh."
    )


def unwritable(folder: Path | None, cause: object) -> StoreWriteError:
    return StoreWriteError(
        f"Cannot write to {folder}: {cause}. The runs on record are safe. "
        "Free some disk space or mend the permissions, then run the study again to resume it."
    )


def _without_locks(folder: Path | None) -> StoreWriteError:
    return StoreWriteError(
        f"The file system of {folder} has no locks, which a store needs. The runs on record are safe. Put "
        "the store on another, such as your home folder, with --store; or have Lustre mounted with `flock`."
    )


@contextmanager
def explained(folder: Path | None) -> Iterator[None]:
    """Turn the faults of SQLite and of the disk into errors that say what to do."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorname", "")
        if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            raise StoreBusyError(f"Another program holds {FILE} in {folder} locked. Close it.") from None
        if code.startswith("SQLITE_IOERR") and code.endswith("LOCK"):
            raise _without_locks(folder) from None
        if code.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN")):
            raise unwritable(folder, error) from None
        raise damaged(folder, str(error)) from None
    except OSError as error:
        if error.errno in _NO_LOCKS:
            raise _without_locks(folder) from None
        raise unwritable(folder, error.strerror or error) from None
