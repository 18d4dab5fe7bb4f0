"""What a plan says where the service does not fit, and of the room that is left where it does."""

import json
from dataclasses import replace

import pytest
from browser import show
from small_services import fits, halt, random_service

import capkit
from capkit.capacity.plan.spare import More
from capkit.cli.dispatch import main
from capkit.station.case import Relation, Traffic
from capkit.station.checker import violations


def test_two_minutes_clash_and_the_third_service_is_not_blamed():
    result = capkit.plan(halt(Traffic("A", 2, 1800, at_s=600), Traffic("B", 1, at_s=690), Traffic("C", 2, 1800)))
    assert result.status == "infeasible"
    assert [phrase[-20:] for phrase in result.clash] == [" (traffic.csv row 2)", " (traffic.csv row 3)"]
    assert "every" not in result.clash[0]
    assert set(result.changes[:2]) == {
        "move A from .10 to .09:30 (traffic.csv row 2)",
        "move B from .11:30 to .12 (traffic.csv row 3)",
    }
    for change in result.mended:
        assert capkit.check(change.case, change.timetable).ok


def test_a_connection_that_is_too_short_is_widened_just_enough():
    connection = Relation("A", "arrival", "B", "departure", 60, 150)
    result = capkit.plan(halt(Traffic("A", 1), Traffic("B", 1), relations=[connection]))
    assert "relations.csv row 2" in result.clash[-1]
    assert any("B leaves 1 to 3 min after each arrival of A" in change for change in result.changes)


def test_an_overloaded_track_is_named_and_loses_the_fewest_trains():
    result = capkit.plan(halt(Traffic("A", 32)), effort=0.2)
    assert "On 1 these trains need at least 1 h 4 min" in str(result)
    assert result.changes[:2] == ("let A stay 8 s shorter", "run 30 trains of A in place of 32 (traffic.csv row 2)")


def test_two_separate_clashes_are_mended_together():
    minutes = [Traffic("A", 1, at_s=600), Traffic("B", 1, at_s=600), Traffic("C", 1, at_s=600)]
    result = capkit.plan(halt(*minutes), effort=0.2)
    assert len(result.clash) == 2
    assert result.changes[0].count("move") == 2
    assert capkit.check(result.mended[0].case, result.mended[0].timetable).ok


def test_relations_that_contradict_each_other_are_bad_input():
    relations = [
        Relation("A", "arrival", "B", "arrival", 300, 400),
        Relation("A", "arrival", "C", "arrival", 0, 3000),
        Relation("B", "arrival", "A", "arrival", 300, 400),
    ]
    case = halt(Traffic("A", 1), Traffic("B", 1), Traffic("C", 1), relations=relations, tracks=3)
    with pytest.raises(capkit.InputError, match=r"contradict.*relations.csv row 2.*relations.csv row 4") as raised:
        capkit.plan(case)
    assert "relations.csv row 3" not in str(raised.value)


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        (halt(Traffic("A", 5, 700)), {}, "row 2.*does not divide the period"),
        (halt(Traffic("A", 3, 900)), {}, "row 2.*count must be 4"),
        (halt(Traffic("A", 1, at_s=45)), {"step_s": 30}, "row 2.*not in steps"),
        (halt(Traffic("A", 1), relations=[Relation("A", "arrival", "Z", "arrival", 0, 9)]), {}, 'row 2.*"Z"'),
        (halt(Traffic("A", 1)), {"spare": "a"}, 'Did you mean "A"'),
    ],
)
def test_bad_input_names_its_row(case, options, message):
    with pytest.raises(capkit.InputError, match=message):
        capkit.plan(case, **options)


def test_services_move_to_make_room():
    """Between trains 15 min apart there are 780 s: six holds of 120 s, or four with 60 s between."""
    result = capkit.plan(halt(Traffic("A", 4, 900)))
    free, buffered = (capkit.spare_paths(result, "A", buffer_s=buffer_s, effort=0.1) for buffer_s in (0, 60))
    assert free.value == 24 <= free.bound <= 26
    assert (buffered.value, buffered.status) == (16, "optimal")
    assert set(free.timetable["type"]) == {"A", "extra A"}
    assert capkit.check(free.case, free.timetable).ok


@pytest.mark.parametrize("seed", range(12))
def test_spare_paths_equal_brute_force(seed):
    case = replace(random_service(seed, trains=2), relations=())
    result = capkit.plan(case, effort=0.01)
    spare = capkit.spare_paths(result, "C", buffer_s=3, effort=0.01)
    for paths in (0, 1):
        assert fits(More(case, "C").case(paths), 3) == (spare.value is not None and spare.value >= paths)
    assert spare.value is None or not violations(spare.case, spare.timetable, period_s=case.period_s, buffer_s=3)


def test_the_command_says_what_clashes_and_writes_the_changed_timetable(tmp_path, capsys):
    capkit.save_case(halt(Traffic("A", 1, at_s=600), Traffic("B", 1, at_s=690)), tmp_path / "case")
    assert main(["plan", str(tmp_path / "case"), "--out", str(tmp_path / "out")]) == 1
    assert "cannot all be had" in capsys.readouterr().out
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["status"], summary["value"], len(summary["clash"])) == ("infeasible", None, 2)
    assert (tmp_path / "out/changed_timetable.csv").is_file()


def test_the_charts_show_a_connection_on_both_sides_of_the_hour(page):
    connection = Relation("A", "arrival", "B", "departure", 400, 400)
    result = capkit.plan(halt(Traffic("A", 1, at_s=3500), Traffic("B", 1), relations=[connection]))
    platforms = capkit.plot.period_platforms(result)
    assert sorted(platforms.layer[-1].data["end_s"]) == [300, 3900]
    show(page, [capkit.plot.station_clock(result), platforms])
    assert page.get_by_text(f"Buffer {result.value} s").count() == 1
