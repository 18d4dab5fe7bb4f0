"""The tutorial, followed to the letter: its files are written, its blocks are run, and what it quotes is printed."""

import re
import shlex
from pathlib import Path

import pytest

import capkit
from capkit.cli.dispatch import main

PAGE = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")
FILES = re.findall(r"(?ms)^\*\*`([^`]+)`\*\*[^\n]*\n\n```\w+\n(.*?)^```", PAGE)
STEPS = re.findall(r"(?ms)^```(sh|python|text)\n(.*?)^```", PAGE)


@pytest.fixture
def sketch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sketch").mkdir()
    for name, text in FILES:
        Path(name).write_text(text, encoding="utf-8")


def test_the_walk_ends_in_the_verdict_that_the_page_states(sketch, capsys):
    names, printed, quoted = {}, "", []
    for kind, block in STEPS:
        if kind == "text":
            quoted += block.splitlines()
            assert [line for line in block.splitlines() if line not in printed] == [], printed
            continue
        if kind == "python":
            exec(block, names)
        else:
            program, *arguments = shlex.split(block)
            assert program == "capkit" and main(arguments) == 0
        printed, warned = capsys.readouterr()
        assert not warned

    decision = names["decision"]
    assert quoted[-1] == "dearer is needed: bay"
    assert list(decision.schemes.state) == ["not enough", "enough"]
    assert f"{decision.demand_by_year.query('planned').trains.max()} trains" in PAGE
    assert Path("study/04_flyover_decision.ipynb").is_file()


def test_without_the_joint_in_the_crossover_the_main_lines_share_a_cell(sketch):
    def shared():
        routes = capkit.routes("sketch").case.route_by_name
        east, west = ({lock.cell for lock in routes[name].locks} for name in ("West in-1", "2-West out"))
        return east & west

    assert not shared()
    nodes = Path("sketch/nodes.csv")
    nodes.write_text(nodes.read_text().replace("x,joint", "x,plain"))
    assert shared()
