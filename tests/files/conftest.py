import shutil
from pathlib import Path

import pytest

import capkit
from capkit.resources import DATA


@pytest.fixture(scope="session")
def bdd():
    return capkit.load("bdd")


@pytest.fixture(scope="session")
def format_1():
    """A station with every optional table and column. These files must never change, and must always open."""
    return Path(__file__).parent / "format-1" / "station"


@pytest.fixture
def edited(tmp_path):
    """A copy of `bdd` in which some text is replaced: edited("cells.csv", old, new)."""
    folder = tmp_path / "bdd"
    shutil.copytree(DATA / "bdd", folder)

    def edit(name, old, new):
        path = folder / name
        text = path.read_text(encoding="utf-8") if path.exists() else ""
        assert old in text
        path.write_text(text.replace(old, new, 1), encoding="utf-8")
        return folder

    return edit
