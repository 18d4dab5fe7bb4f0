"""What capkit stored in format 1 must pass the same checks, with the same figures, in every later version."""

import json

import pytest

import capkit


@pytest.fixture
def stored(format_1):
    def of_kind(kind):
        result = format_1.with_name(f"{kind}-result")
        summary = json.loads((result / "summary.json").read_text(encoding="utf-8"))
        return capkit.load(format_1.with_name(kind)), result / "timetable.csv", summary

    return of_kind


def test_a_station_timetable(stored):
    case, timetable, summary = stored("station")
    checked = capkit.check(case, timetable)
    assert checked.ok and checked.summary()["occupation_s"] == summary["value"] == 28_495
    assert summary.keys() <= capkit.compress(case, scheme="with loop").summary().keys()


def test_a_terminal_and_its_pattern(stored):
    case, timetable, summary = stored("terminal")
    assert capkit.check(case, timetable, period_s=summary["value"], necessity=0.5, headways="even").ok
    again = capkit.terminal(case, necessity=0.5).summary()
    assert summary.keys() <= again.keys() and again["value"] == 411


def test_a_line_and_its_timetable(stored):
    case, timetable, summary = stored("line")
    checked = capkit.check(case, timetable)
    assert checked.ok and checked.occupancy_min == summary["value"] == 7.5
    assert summary.keys() <= capkit.line(case).summary().keys()
