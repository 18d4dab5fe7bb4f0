"""Repair, on cases that can be worked by hand."""

import io
import json
from dataclasses import replace

import pandas as pd
import pytest
from assessment_cases import station, timetable

import capkit
from capkit.cli import main
from capkit.core.budget import Progress
from capkit.station.case import Relation, Traffic

ONE, TWO = station({"1": ""}), station({"1": "", "2": ""})
OVERLAP = timetable(("A", "any", "1", 600, 900), ("B", "any", "1", 860, 1200))


def told(answer, *columns):
    return answer.changes[list(columns)].to_numpy().tolist()


def test_a_sound_timetable_stays_as_it_is():
    rows = timetable(("A", "any", "2", 600, 900), ("B", "any", "2", 900, 1200))
    answer = capkit.repair(TWO, rows)
    assert (answer.value, answer.status, answer.ok, answer.changes.empty) == (0, "optimal", True, True)
    assert answer.timetable.equals(rows) and "as booked" in str(answer)


def test_an_overlap_of_40_s_takes_two_steps_of_30_or_four_of_10():
    assert [capkit.repair(ONE, OVERLAP, step_s=step_s).value for step_s in (30, 10)] == [60, 40]
    assert capkit.repair(ONE, OVERLAP, step_s=10, buffer_s=15).bound == 60


def test_only_the_departure_moves_and_the_table_names_the_train_that_forced_it():
    answer = capkit.repair(ONE, OVERLAP, fixed="B")
    expected = [["A", "departure", "00:15:00", "00:14:00", -60, "B"]]
    assert told(answer, "train", "change", "booked", "repaired", "by_s", "forced_by") == expected
    assert answer.changes["cause"][0].startswith("As booked, B clashes with A on track 1")


@pytest.mark.parametrize(("price_s", "value", "changes"), [(0, 0, 1), (59, 59, 1), (60, 60, 0), (500, 60, 0)])
def test_a_change_of_track_is_taken_only_where_it_is_cheaper(price_s, value, changes):
    answer = capkit.repair(TWO, OVERLAP, track_change_s=price_s)
    assert (answer.value, answer.bound, answer.track_changes) == (value, value, changes)


def test_a_booked_track_that_is_closed_short_or_unknown_is_changed_with_its_cause():
    case = station({"1": "", "2": "", "3": ""}, lengths={"2": 100})
    rows = timetable(("A", "any", "1", 600, 700), ("B", "long", "2", 800, 900), ("C", "any", "33", 1000, 1100))
    answer = capkit.repair(case, rows, closed=["1"])
    causes = ["1 is closed.", "It is 400 m long, but 2 is only 100 m.", '"33" is not a track of the case.']
    assert [cause[: len(start)] for cause, start in zip(answer.changes["cause"], causes, strict=True)] == causes
    assert answer.ok and "1" not in set(answer.timetable["track"])


def test_a_dwell_is_brought_within_its_limits_even_off_the_steps():
    answer = capkit.repair(ONE, timetable(("A", "slow", "1", 600, 700)))
    assert (answer.value, answer.status) == (20, "optimal") and "dwells 100 s" in answer.changes["cause"][0]


def test_a_drop_is_proven_and_never_takes_a_fixed_train():
    rows = timetable(("A", "slow", "1", 600, 720), ("B", "any", "1", 500, 1000), ("C", "slow", "1", 800, 920))
    answer = capkit.repair(ONE, rows, max_shift_s=60)
    assert (answer.dropped, answer.least_dropped, answer.status, answer.ok) == (("B",), 1, "optimal", False)
    assert "proven" in answer.sentences()[1] and set(answer.changes["forced_by"][0].split()) <= {"A", "C"}
    assert capkit.repair(ONE, rows, max_shift_s=60, fixed=["B"]).dropped == ("A", "C")


def test_with_every_track_closed_all_are_dropped_and_rows_that_cannot_be_read_are_listed():
    assert capkit.repair(ONE, OVERLAP, closed="1").summary()["least_dropped"] == 2
    answer = capkit.repair(ONE, pd.concat([OVERLAP, timetable(("C", "freight", "1", 2000, 2100))]))
    assert (answer.value, answer.ok, list(answer.left_out["train"])) == (60, False, ["C"])


def test_the_period_brings_the_next_run_round():
    rows = timetable(("A", "any", "1", 120, 400), ("B", "any", "1", 3400, 3750))
    assert capkit.repair(ONE, rows).value == 0
    for answer in (capkit.repair(ONE, rows, period_s=3600), capkit.repair(ONE.with_period(3600), rows)):
        assert (answer.value, answer.bound) == (30, 30) and capkit.check(ONE, answer.timetable, period_s=3600).ok


def test_a_day_is_not_folded_into_the_peak_hour_of_its_case():
    rows = timetable(("A", "any", "1", 600, 900), ("B", "any", "1", 7800, 8100))
    with pytest.warns(capkit.CapkitWarning, match="taken to run once"):
        assert capkit.repair(ONE.with_period(3600), rows).value == 0


def test_intervals_minutes_and_relations_are_kept():
    rows = timetable(("S1", "slow", "1", 600, 720), ("S2", "slow", "1", 2400, 2520), ("A", "any", "1", 690, 1000))

    def repaired(*traffic, relations=()):
        case = replace(ONE, traffic=traffic, relations=relations, period_s=3600)
        answer = capkit.repair(case, rows, fixed="A")
        assert capkit.check(case, answer.timetable).ok == answer.ok
        return answer

    assert repaired().value == 60
    regular = repaired(Traffic("slow", 2, every_s=1800))
    assert (regular.value, regular.bound) == (120, 120) and "regular interval of slow" in str(regular)
    assert repaired(Traffic("slow", 2, every_s=1800, at_s=540)).value == 240
    assert repaired(relations=(Relation("any", "departure", "slow", "arrival", 0, 1340),)).value == 180
    hopeless = repaired(Traffic("slow", 2, every_s=1800, at_s=1200))
    assert list(hopeless.violations["rule"]) == ["minute"] and not hopeless.ok


def test_bad_options_are_named():
    for options, message in (
        ({"fixed": ["a"]}, 'Did you mean "A"'),
        ({"closed": ["9"]}, 'no track "9"'),
        ({"max_shift_s": 20}, "less than one step_s"),
        ({"step_s": 0}, "at least 1"),
    ):
        with pytest.raises(capkit.InputError, match=message):
            capkit.repair(ONE, OVERLAP, **options)


def long_day(trains=120):
    """Every tenth train comes 30 s too soon."""
    starts = {n: 400 * n - 30 * (n % 10 == 5) for n in range(1, trains + 1)}
    return timetable(*((f"T{n}", "any", "1", start_s, 400 * (n + 1)) for n, start_s in starts.items()))


def test_the_bounds_of_windows_add_up_over_a_long_day():
    answer = capkit.repair(ONE, long_day())
    assert (answer.value, answer.bound, answer.moved) == (360, 360, 12)


def test_ctrl_c_gives_a_checked_timetable(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "update", interrupt)
    answer = capkit.repair(ONE, long_day(), time_limit=600)
    assert answer.summary()["interrupted"] and capkit.check(ONE, answer.timetable).ok


@pytest.mark.parametrize(("words", "status", "dropped"), [([], 0, 0), (["--max-shift", "0"], 1, 1)])
def test_the_command_writes_the_summary_and_exits_1_on_a_drop(tmp_path, words, status, dropped):
    capkit.save_case(ONE, tmp_path / "case")
    OVERLAP.to_csv(tmp_path / "t.csv", index=False)
    assert main(["repair", *(str(tmp_path / n) for n in ("case", "t.csv")), *words, f"--out={tmp_path}/out"]) == status
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert [summary[key] for key in ("value", "bound", "dropped", "track_changes")] == [60 - 60 * dropped] * 2 + [
        dropped,
        0,
    ]
    assert capkit.check(ONE, tmp_path / "out" / "timetable.csv").ok


def portions(*rows):
    header = "train,type,track,arrival_s,departure_s,turns_into"
    return pd.read_csv(io.StringIO("\n".join([header, *rows])), dtype=str)


def test_portions_that_are_in_each_others_way_move_apart_and_change_track_together():
    case = station({"1": "a", "2": "a"}, lengths={"1": 500, "2": 900})
    rows = portions("A,long,1,600,,C", "B,long,1,630,,C", "C,any,1,,1000,")
    answer = capkit.repair(case, rows, fixed="A")
    assert (answer.value, answer.status, answer.track_changes) == (30, "optimal", 3)
    assert ["B", "arrival", "A"] in told(answer, "train", "change", "forced_by")
    assert list(answer.timetable["turns_into"]) == ["C", "C", ""] and capkit.check(case, answer.timetable).ok
    assert list(capkit.assess(case, rows, free_choice=False).left_out["train"]) == ["A", "B", "C"]
    shown = capkit.plot.platforms(answer).to_json()
    assert "2 (3)" in shown and "as booked" in shown
    assert capkit.repair(case, rows, closed="2").least_dropped == 3


def test_at_a_buffer_stop_the_last_in_must_be_the_first_out():
    case = station({"1": ""}, lengths={"1": 900})
    case = replace(case, cells=(replace(case.cells[0], shared=True, tags=("dead-end",)),))
    nested = timetable(("A", "long", "1", 600, 1100), ("B", "long", "1", 750, 1000))
    assert capkit.repair(case, nested).value == 0 and capkit.platform(case, nested).ok
    crossed = timetable(("A", "long", "1", 600, 1000), ("B", "long", "1", 750, 1050))
    answer = capkit.repair(case, crossed)
    assert (answer.value, answer.bound) == (60, 60)


def test_the_example_terminus_has_its_faults_mended():
    folder = capkit.example_path("northgate")
    morning = capkit.read_timetable(folder / "timetable.csv", assigned=False).head(100)
    assert not capkit.assess(folder, morning, free_choice=False).ok
    answer = capkit.repair(folder, morning, effort=0.3)
    assert answer.ok and 0 < answer.bound <= answer.value


def test_with_every_track_closed_every_train_is_dropped_and_that_is_proven():
    case = station({"1": "a", "2": "a"})
    answer = capkit.repair(case, portions("A,any,1,600,700,", "B,any,2,900,1000,"), closed=["1", "2"])
    assert answer.least_dropped == answer.summary()["dropped"] == 2 and str(answer)
