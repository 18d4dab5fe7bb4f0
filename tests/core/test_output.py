"""Output is written whole or not at all, and never over the user's work."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from capkit import InputError
from capkit.core.files.output import finish_writing, require_writable, safe_name, safe_names, write_files
from capkit.core.files.tables import Source
from capkit.core.files.writing import workbook_bytes


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_our_own_files_are_replaced_and_removed(tmp_path):
    write_files(tmp_path, {"a.csv": "1", "S1/b.csv": b"2"})
    write_files(tmp_path / "S1", {"b.csv": "3"})
    write_files(tmp_path, {"a.csv": None, "S1/b.csv": "4"})
    assert not (tmp_path / "a.csv").exists()
    assert (tmp_path / "S1" / "b.csv").read_text() == "4"


@pytest.mark.parametrize("ours_at_first", [True, False])
def test_the_users_file_is_replaced_only_on_request_and_never_removed(tmp_path, ours_at_first):
    if ours_at_first:
        write_files(tmp_path, {"a.csv": "ours"})
    (tmp_path / "a.csv").write_text("theirs")
    with pytest.raises(InputError, match="a.csv exists.*--overwrite"):
        write_files(tmp_path, {"b.csv": "new", "a.csv": "new"})
    write_files(tmp_path, {"a.csv": None}, overwrite=True)
    assert (tmp_path / "a.csv").read_text() == "theirs"
    assert not (tmp_path / "b.csv").exists()
    write_files(tmp_path, {"a.csv": "new"}, overwrite=True)
    assert (tmp_path / "a.csv").read_text() == "new"


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_half_way_changes_nothing(tmp_path, monkeypatch, failure):
    write_files(tmp_path, {"a.csv": "old", "gone.csv": "old"})
    before, replace = contents(tmp_path), Path.replace

    def failing(path, target):
        if target.name == "c.csv":
            raise failure
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises((InputError, KeyboardInterrupt)):
        write_files(tmp_path, {"a.csv": "new", "gone.csv": None, "deep/b.csv": "new", "c.csv": "new"})
    assert contents(tmp_path) == before


def test_nothing_is_written_outside_the_folder(tmp_path):
    with pytest.raises(InputError, match="not a path inside"):
        write_files(tmp_path / "out", {"../x": "text"})
    assert contents(tmp_path) == {}


def test_any_name_makes_one_distinct_part_of_a_path():
    names = ["S1", "s1", "../x", ".._x", "..", "a/b", "a\\b", "CON", "", "x" * 300, "北京南", "summary.json", "<b>"]
    safe = safe_names(names, taken=["summary.json"])
    assert (safe["S1"], safe["北京南"], safe_name("with loop")) == ("S1", "北京南", "with loop")
    assert len({name.casefold() for name in safe.values()} - {"summary.json", "con"}) == len(names)
    assert all(0 < len(name) < 80 and name[0] != "." and not set(name) & set("/\\<>") for name in safe.values())


def test_the_same_tables_give_the_same_workbook():
    sheets = {"a/b": pd.DataFrame({"x": [1.5, float("inf")]}), "A_B": pd.DataFrame()}
    assert workbook_bytes(sheets) == workbook_bytes(sheets)


def killed_while_writing(folder):
    """The process dies with a.csv new, and b.csv, gone.csv and the manifest old."""
    write_files(folder, {"a.csv": "old", "b.csv": "old", "gone.csv": "old"})
    code = (
        "import os, pathlib, sys\n"
        "from capkit.core.files.output import write_files\n"
        "pathlib.Path.replace = lambda new, path: os._exit(9) if path.name == 'b.csv' else os.replace(new, path)\n"
        "write_files(sys.argv[1], {'a.csv': 'new', 'b.csv': 'new', 'gone.csv': None, 'deep/c.csv': 'new'})"
    )
    assert subprocess.run([sys.executable, "-c", code, folder]).returncode == 9
    assert [(folder / name).read_text() for name in ("a.csv", "b.csv")] == ["new", "old"]


@pytest.mark.parametrize(
    "next_run",
    [Source.open, lambda out: require_writable(out, ["a.csv"]), lambda out: write_files(out, {"a.csv": "new"})],
)
def test_the_next_run_finishes_the_write_of_one_that_was_killed(tmp_path, next_run):
    killed_while_writing(tmp_path / "out")
    next_run(tmp_path / "out")
    write_files(tmp_path / "whole", {"a.csv": "new", "b.csv": "new", "deep/c.csv": "new"})
    assert contents(tmp_path / "out") == contents(tmp_path / "whole")


def test_finishing_spares_a_file_that_was_edited_since(tmp_path):
    killed_while_writing(tmp_path)
    (tmp_path / "b.csv").write_text("theirs")
    with pytest.raises(InputError, match="b.csv exists"):
        write_files(tmp_path, {"a.csv": "newer", "b.csv": "newer"})
    assert (tmp_path / "b.csv").read_text() == "theirs"


def test_a_journal_reaches_nothing_outside_its_folder(tmp_path):
    stage = tmp_path / "case" / ".capkit-0"
    stage.mkdir(parents=True)
    (stage / "new0").write_text("text")
    (stage / "journal.json").write_text(json.dumps({"../outside": "write"}))
    finish_writing(stage.parent)
    assert list(contents(tmp_path)) == ["case"]
