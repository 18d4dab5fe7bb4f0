"""Finished points of sweeps, in one SQLite file. Its transactions survive an interruption and two sweeps at once."""

import hashlib
import json
import os
import sqlite3
import warnings
import zlib
from collections.abc import Mapping
from contextlib import closing
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

import capkit
from capkit.core.errors import CapkitWarning, InputError

_FILE = "capkit-sweeps.sqlite"
_MOST_ENTRIES = 10_000  # each has its timetables: about 50 MB; the oldest go first


def fingerprint(subject: object) -> str:
    """A key that changes with anything in the subject, and with capkit's version."""
    return hashlib.sha256(json.dumps([_version(), subject], default=_plain).encode()).hexdigest()


class Cache:
    """`where` is a folder, True for the user's cache folder, or False for none. A cache that fails is done without."""

    def __init__(self, where: bool | str | os.PathLike[str]) -> None:
        if not isinstance(where, bool | str | os.PathLike):
            raise InputError(f"cache is {where!r}, but must be True, False or a folder.")
        if where is True:
            where = os.environ.get("CAPKIT_CACHE_DIR") or user_cache_path("capkit", appauthor=False)
        self._path = None if where is False else Path(where).expanduser() / _FILE

    def get(self, key: str) -> Any:
        """None where there is no row, or a damaged one, which `put` then replaces."""
        try:
            [(stored,)] = self._run(("SELECT CAST(content AS BLOB) FROM points WHERE key = ?", key))
            return json.loads(zlib.decompress(stored))[key]
        except LookupError, TypeError, ValueError, zlib.error:
            return None

    def put(self, key: str, content: object) -> None:
        self._run(
            (
                "INSERT OR REPLACE INTO points VALUES (?, ?)",
                key,
                zlib.compress(json.dumps({key: content}, default=_plain).encode()),
            ),
            ("DELETE FROM points WHERE rowid <= (SELECT MAX(rowid) FROM points) - ?", _MOST_ENTRIES),
        )

    def _run(self, *statements: tuple[Any, ...]) -> list[Any]:
        if self._path is None:
            return []
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self._path)) as database, database:
                database.execute("CREATE TABLE IF NOT EXISTS points (key TEXT PRIMARY KEY, content BLOB NOT NULL)")
                return [row for text, *values in statements for row in database.execute(text, values)]
        except (OSError, sqlite3.Error) as error:
            message = f"The sweep goes on without its cache, {self._path}: {error}. That file is safe to delete."
            warnings.warn(message, CapkitWarning, stacklevel=4)
            self._path = None
            return []


@cache
def _version() -> str:
    """With the source, since a checkout changes while its version number does not."""
    root = Path(capkit.__file__).parent
    files = sorted(root.rglob("*.py"))
    return capkit.__version__ + hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _plain(value: Any) -> object:
    if is_dataclass(value):
        return [type(value).__name__, *(getattr(value, field.name) for field in fields(value) if field.compare)]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    return value.tolist() if hasattr(value, "tolist") else repr(value)
