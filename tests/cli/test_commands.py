"""Exit statuses, messages and files of the command line."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import capkit
from capkit.cli import main


@pytest.fixture
def pair(tmp_path, monkeypatch):
    """One XT and one ST, which the paper fits into 540 s."""
    monkeypatch.chdir(tmp_path)
    return str(capkit.save_case(capkit.load("bdd").with_traffic({"XT": 1, "ST": 1}), "pair"))


def test_what_compress_writes_passes_check_until_a_dwell_is_broken(pair, tmp_path, capsys):
    assert main(["compress", pair, "--out", "out"]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["occupation_s"], summary["capacity"], summary["status"]) == (540, 240, "optimal")
    assert "S1" in capsys.readouterr().out, "it says which scheme it took"
    assert main(["check", pair, "--scheme", "S1", "out/timetable.csv"]) == 0

    timetable = pd.read_csv("out/timetable.csv")
    timetable.assign(departure_s=timetable.arrival_s + 1).to_csv("short.csv", index=False)
    assert main(["check", pair, "short.csv"]) == 1
    assert timetable.train[0] in capsys.readouterr().out


def test_out_may_be_a_workbook(pair):
    assert main(["compress", pair, "--out", "result.xlsx"]) == 0
    assert len(pd.read_excel("result.xlsx", sheet_name="timetable")) == 2


@pytest.mark.parametrize("out", ["mine", "mine/timetable.csv", "mine/timetable.csv/below", "mine/book.xlsx"])
def test_an_unusable_out_is_refused_before_solving(pair, tmp_path, monkeypatch, capsys, out):
    (tmp_path / "mine").mkdir()
    for name in ("timetable.csv", "book.xlsx"):
        (tmp_path / "mine" / name).write_text("my own")
    monkeypatch.setattr("capkit.capacity.compress.study.compress", lambda *_, **__: pytest.fail("it started to solve"))
    assert main(["compress", pair, "--out", out]) == 2
    assert "mine" in capsys.readouterr().err
    assert {path.read_text() for path in (tmp_path / "mine").iterdir()} == {"my own"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "COMMAND"),
        (["compres"], "invalid choice"),
        (["compress", "nowhere"], '"nowhere"'),
        (["compress", "bdd", "--scheme", "S9"], 'no scheme "S9"'),
        (["compress", "bdd", "--time-limit", "nan"], "time_limit"),
        (["compress", "bdd", "--seed", "x"], "--seed"),
        (["compress", "bdd", "--buffer", "-1"], "buffer"),
        (["check", "bdd", "absent.csv"], "absent.csv"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(pair, capsys, arguments, message):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err


def test_a_warning_is_one_plain_line(pair, tmp_path):
    (tmp_path / "pair/traffic.csv").write_text("type,count,evry_s\nXT,1,\n")
    done = subprocess.run(
        [sys.executable, "-m", "capkit", "new", "study", "--from", pair], capture_output=True, text=True
    )
    assert done.returncode == 0
    assert done.stderr.startswith("Warning: traffic.csv row 1") and done.stderr.count("\n") == 1


def test_the_version_needs_no_heavy_import():
    code = (
        "import sys, capkit.cli; capkit.cli.main(['--version']); print({'pandas', 'numba', 'altair'} & {*sys.modules})"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines() == [f"capkit {capkit.__version__}", "set()"]


FILES = Path(__file__).parents[1] / "files"
SMALL = "FILES/timetables/case FILES/timetables/platform-column.csv"
QUICK = "--effort 0.001"


@pytest.mark.parametrize(
    ("function", "words"),
    [
        ("compress", f"pair {QUICK}"),
        ("plan", f"pair {QUICK}"),
        ("compare", f"pair --cyclic {QUICK}"),
        ("upgrade", f"pair --kinds --candidates S2 {QUICK}"),
        ("assess", f"{SMALL} --no-free-choice"),
        ("repair", SMALL),
        ("check", SMALL),
        ("saturate", f"pair --period 1200 {QUICK}"),
        ("terminal", f"terminal {QUICK}"),
        ("line", f"short --front {QUICK}"),
        ("routes", "neustadt"),
        ("read_layout", "FILES/layouts/railjson/control.json"),
        ("read_gtfs", "FILES/gtfs/replacement-bus --station Birch --date 2026-01-05 --onto neustadt"),
    ],
)
def test_any_file_that_a_command_writes_is_refused_before_it_starts(
    pair, tmp_path, monkeypatch, capsys, function, words
):
    line = capkit.load("line")
    capkit.save_case(replace(line, trains=line.trains[:3]), "short")
    arguments = (word.replace("FILES", str(FILES)) for word in words.split())
    command = ["import" if function.startswith("read") else function, *arguments, "--out", "out"]
    assert main(command) < 2
    monkeypatch.setattr(capkit, function, lambda *_, **__: pytest.fail("it started"))
    for file in (tmp_path / "out").rglob("[!.]*.*"):
        written = file.read_bytes()
        file.write_text("edited")
        assert main(command) == 2 and f"{file.name} exists" in capsys.readouterr().err
        file.write_bytes(written)
