"""Writing files: whole or not at all, and never over the user's own work unasked.

A hidden manifest in each output folder has the hash of every file that capkit wrote there. A file that still has that
hash is ours to replace. A write is made ready in a hidden folder, whose journal lets the next run finish it.
"""

import filecmp
import hashlib
import json
import os
import re
import secrets
import shutil
import time
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath

from capkit.core.errors import InputError

MANIFEST = ".capkit-files.json"
_JOURNAL = "journal.json"
_ABANDONED_S = 3600  # a younger folder with no journal may be that of a run that is still writing
_LONGEST_NAME = 60
_RESERVED_ON_WINDOWS = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)

Content = str | bytes | None


def safe_name(name: str) -> str:
    """A user's name as one part of a path. A plain name such as "S1" stays; any other gains a hash of itself."""
    cleaned = re.sub(r"[^\w\-+.,()' ]", "_", name)[:_LONGEST_NAME].strip(". ").lstrip("-")
    if cleaned == name and name and not _RESERVED_ON_WINDOWS.fullmatch(name):
        return name
    return _with_hash(cleaned.replace(".", "_").strip("_"), name)


def safe_names(names: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """`safe_name` of each, distinct from the others and from `taken` even on a disk that ignores case."""
    used = {name.casefold() for name in taken}
    safe = {}
    for name in dict.fromkeys(names):
        candidate = safe_name(name)
        while candidate.casefold() in used:
            candidate = _with_hash(candidate, name)
        used.add(candidate.casefold())
        safe[name] = candidate
    return safe


def require_writable(directory: str | os.PathLike[str], names: Collection[str], overwrite: bool = False) -> None:
    """Refuse now, before a long solve, what `write_files` would refuse after it. A name may be a pattern with *."""
    root = Path(directory).expanduser()
    try:
        finish_writing(root)
        found = (path.relative_to(root).as_posix() for name in names if "*" in name for path in root.glob(name))
        names = [*names, *found]
        _refuse_clashes(root, dict.fromkeys(names, b"\0"), overwrite)
    except OSError as error:
        raise _unwritable(root, error) from error


def write_files(directory: str | os.PathLike[str], files: Mapping[str, Content], overwrite: bool = False) -> list[Path]:
    """Write each file under its relative path, and return the paths. None removes a file, if capkit wrote it."""
    root = Path(directory).expanduser()
    contents = {name: data.encode() if isinstance(data, str) else data for name, data in files.items()}
    try:
        finish_writing(root)
        _refuse_clashes(root, contents, overwrite)
        manifest = _manifest(root)
        changes = {name: data for name, data in contents.items() if data is not None or _is_ours(root, name)}
        for name, data in changes.items():
            manifest.pop(name, None)
            if data is not None:
                manifest[name] = hashlib.sha256(data).hexdigest()
        _commit(root, changes | {MANIFEST: json.dumps(manifest, indent=1, sort_keys=True).encode()})
    except OSError as error:
        raise _unwritable(root, error) from error
    return [root / name for name, data in contents.items() if data is not None]


def finish_writing(folder: Path) -> None:
    """Finish the write of a run that was killed between two files, but for any that has been edited since."""
    for stage in folder.glob(".capkit-*/"):
        with suppress(OSError):
            journal = _manifest(stage, _JOURNAL)
            for number, (name, action) in enumerate(journal.items()):
                path, old = folder / name, stage / f"old{number}"
                is_unchanged = not path.exists() or (old.exists() and filecmp.cmp(path, old, shallow=False))
                if is_unchanged and path.resolve().is_relative_to(folder.resolve()):
                    _swap_in(stage / f"new{number}", path, action)
            if journal or time.time() - stage.stat().st_mtime > _ABANDONED_S:
                shutil.rmtree(stage)


def is_users(directory: Path, name: str) -> bool:
    """Whether there is a file that capkit did not write, or that has changed since."""
    return os.path.lexists(directory / name) and not _is_ours(directory, name)


def _with_hash(stem: str, name: str) -> str:
    return f"{stem or 'name'}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}"


def _unwritable(root: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write to {root}: {error.strerror or error}. Nothing was changed.")


def _manifest(folder: Path, name: str = MANIFEST) -> dict[str, str]:
    try:
        manifest = json.loads((folder / name).read_bytes())
    except OSError, ValueError:
        return {}
    return manifest if isinstance(manifest, dict) else {}


def _is_ours(root: Path, name: str) -> bool:
    """The file may have been written through any folder above it."""
    path = (root / name).absolute()
    if path.is_symlink() or not path.is_file():
        return False
    recorded = [_manifest(folder).get(path.relative_to(folder).as_posix()) for folder in path.parents]
    return any(recorded) and hashlib.sha256(path.read_bytes()).hexdigest() in recorded


def _refuse_clashes(root: Path, contents: Mapping[str, bytes | None], overwrite: bool) -> None:
    clashes = []
    for name, data in contents.items():
        relative, path = PurePosixPath(name), root / name
        if relative.is_absolute() or not relative.parts or ".." in relative.parts or re.search(r"[\\\0]|^\w:", name):
            raise InputError(f'"{name}" is not a path inside {root}.')
        if data is None:
            continue
        if blocker := next((folder for folder in path.parents if folder.exists() and not folder.is_dir()), None):
            clashes.append(f"{blocker} is a file, but a folder is needed there.")
        elif path.is_dir():
            clashes.append(f"{path} is a folder, but a file is to be written there.")
        elif not overwrite and is_users(root, name) and not (path.is_file() and path.read_bytes() == data):
            clashes.append(
                f"{path} exists, and is not as capkit left it. Choose another place, or replace it with --overwrite "
                "(overwrite=True in Python)."
            )
    if clashes:
        raise InputError(dict.fromkeys(clashes))


def _commit(root: Path, changes: Mapping[str, bytes | None]) -> None:
    """Write everything beside its place first, then swap it in. On any failure, swap it all back."""
    made: list[Path] = []
    # On Windows, a file from a temporary folder would keep that folder's owner-only access list.
    stage = root / f".capkit-{secrets.token_hex(8)}"
    journal = {name: "remove" if data is None else "write" for name, data in changes.items()}
    try:
        _make_folders(stage, made)
        for number, (name, data) in enumerate(changes.items()):
            _make_folders((root / name).parent, made)
            if os.path.lexists(root / name):
                shutil.copy2(root / name, stage / f"old{number}", follow_symlinks=False)
            if data is not None:
                (stage / f"new{number}").write_bytes(data)
        (stage / _JOURNAL).write_text(json.dumps(journal), encoding="ascii")
        for number, (name, action) in enumerate(journal.items()):
            _swap_in(stage / f"new{number}", root / name, action)
        made.clear()
    except BaseException:
        for number, name in enumerate(_manifest(stage, _JOURNAL)):
            old = stage / f"old{number}"
            with suppress(OSError):
                if not (stage / f"new{number}").exists():
                    old.replace(root / name) if os.path.lexists(old) else (root / name).unlink()
        raise
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        for folder in reversed(made):
            with suppress(OSError):
                folder.rmdir()


def _swap_in(new: Path, path: Path, action: str) -> None:
    with suppress(FileNotFoundError):  # Another run has done it.
        path.unlink() if action == "remove" else new.replace(path)


def _make_folders(folder: Path, made: list[Path]) -> None:
    for missing in reversed([path for path in (folder, *folder.parents) if not path.exists()]):
        missing.mkdir(exist_ok=True)
        made.append(missing)
