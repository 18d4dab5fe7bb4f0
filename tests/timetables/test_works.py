"""Closures, priorities and the causes of a repair, on cases that can be worked by hand."""

from dataclasses import replace

import pandas as pd
import pytest
from assessment_cases import station, timetable

import capkit
from capkit.cli import main
from capkit.station.case import Case, Cell, Closure, Lock, Margin, Route, Stop, Traffic, TrainType
from capkit.station.diagram.case import JUNCTIONS
from capkit.station.rules.closures import closed_spans

HOUR_S = 3600
ONE, TWO = station({"1": ""}), station({"1": "", "2": ""})


def terminus(*closures):
    """Track 2 lies beyond a crossover. Each route holds the throat for 60 s."""
    routes = []
    for track, throat in (("1", ["lead"]), ("2", ["lead", "crossover"])):
        routes.append(Route(f"W-{track}", "W", track, 0, tuple(Lock(cell, 60, 0) for cell in [*throat, track])))
        routes.append(Route(f"{track}-W", track, "W", 0, (Lock(track, 0, 30), *(Lock(cell, 0, 60) for cell in throat))))
    cells = Cell("lead", "throat"), Cell("crossover", "throat"), Cell("1", "track"), Cell("2", "track")
    types = (TrainType("local", "W", "W", (Stop(420, 1200),)),)
    return Case("Works", 18, cells, tuple(routes), types, (Traffic("local", 4),), closures=closures)


def booked(*trains):
    return pd.DataFrame(trains, columns=["train", "track", "arrival", "departure"]).assign(type="local")


RENEWAL = terminus(Closure("Renewal", ("crossover",), 10 * HOUR_S, 11 * HOUR_S))
DAY = booked(
    ("before", "2", "09:50", "09:59"),
    ("during", "2", "10:20", "10:30"),
    ("beside", "1", "10:40", "10:50"),
    ("after", "2", "11:01", "11:10"),
)


def told(answer, *columns):
    return answer.changes[list(columns)].to_numpy().tolist()


@pytest.mark.parametrize("buffer_s", [0, 60])
def test_only_the_train_in_the_works_changes_and_they_are_named(buffer_s):
    """A buffer lies between trains: "before" frees the crossover just as the works begin."""
    answer = capkit.repair(RENEWAL, DAY, buffer_s=buffer_s)
    assert told(answer, "train", "repaired", "works") == [["during", "1", True]] and answer.status == "optimal"
    assert "Renewal" in answer.changes["cause"][0] and capkit.check(RENEWAL, answer.timetable).ok


def test_a_fixed_train_keeps_its_times_where_the_works_take_its_track():
    assert told(capkit.repair(RENEWAL, DAY, fixed=["during"]), "train", "change") == [["during", "track"]]


def test_assess_reports_a_booked_track_and_fills_an_empty_one_clear_of_the_works():
    found = capkit.assess(RENEWAL, DAY, free_choice=False).given.violations
    assert found[["rule", "train"]].to_numpy().tolist() == [["closure", "during"]]
    closed = terminus(Closure("Renewal", ("1",), 0, 10 * HOUR_S))
    assert capkit.assess(closed, DAY.assign(track=""), free_choice=False).ok


def test_platform_keeps_clear_of_the_works():
    answer = capkit.platform(RENEWAL, DAY, rule="track-cost", track_costs={"1": 1})
    assert answer.timetable["track"].tolist() == ["2", "1", "1", "2"] and (answer.value, answer.bound) == (2, 2)


def test_a_train_may_stand_beyond_a_closed_crossover_but_not_on_a_closed_track():
    rows = booked(("long", "2", "10:00", "10:15"))
    for cell, track in (("crossover", "2"), ("2", "1")):
        case = terminus(Closure("Inspection", (cell,), 10 * HOUR_S + 300, 10 * HOUR_S + 360))
        assert capkit.repair(case, rows).timetable["track"].tolist() == [track]


def test_a_train_that_makes_way_or_is_dropped_goes_back_to_the_works():
    rows = booked(("during", "2", "10:20", "10:30"), ("beside", "1", "10:30", "10:40"))
    moved = capkit.repair(RENEWAL, rows, fixed=["during"])
    assert moved.value == 120 and moved.changes["cause"].str.contains("Renewal").all()
    assert "makes way for during" in moved.changes["cause"].iloc[-1]
    dropped = capkit.repair(RENEWAL, rows, fixed=["during"], max_shift_s=0)
    assert (dropped.dropped, dropped.status) == (("beside",), "optimal") and dropped.changes["works"].all()


def test_closed_takes_any_cell():
    answer = capkit.repair(terminus(), DAY, closed="Crossover")
    assert answer.closed == ("crossover",) and set(answer.changes["cause"]) == {"crossover is closed."}
    assert set(capkit.repair(terminus(), DAY, closed="lead").changes["cause"]) == {"lead is closed."}


def test_works_past_midnight_close_both_ways_of_writing_the_night():
    case = terminus(Closure("Night", ("2",), 23 * HOUR_S, HOUR_S))
    times = [("00:30", "00:40"), ("12:00", "12:10"), ("23:30", "23:40"), ("24:30", "24:40"), ("25:30", "25:40")]
    answer = capkit.repair(case, booked(*((f"T{n}", "2", *own) for n, own in enumerate(times))))
    assert answer.timetable["track"].tolist() == ["1", "2", "1", "1", "2"]


@pytest.mark.parametrize(
    ("closure", "message"),
    [
        (Closure("Renewal", ("crosover",), 0, 60), 'Did you mean "crossover"'),
        (Closure("Renewal", ("2",), 11 * HOUR_S, 10 * HOUR_S), "from 11:00 until 10:00"),
        (Closure("Renewal", ("2",), 60, 60), "must end after they begin"),
    ],
)
def test_a_faulty_closure_is_refused(closure, message):
    with pytest.raises(capkit.InputError, match=message):
        capkit.repair(terminus(closure), DAY)


def test_a_switch_or_a_link_stands_for_its_cell():
    case = capkit.load("neustadt").with_scheme()
    switch = next(node for node in case.diagram.nodes if node.kind in JUNCTIONS)
    platform = next(link for link in case.diagram.links if link.track)
    closure = Closure("Renewal", (switch.name, "and", platform.name), 0, 60)
    cells = [span.cell for span in closed_spans(replace(case, closures=(closure,)))]
    assert cells == [f"{switch.name}T", platform.track]


def test_saturation_loses_the_time_of_the_works():
    """Trains of 120 s follow each other on one track, for an hour less 20 min."""
    case = replace(ONE, traffic=(Traffic("slow", 1),), closures=(Closure("Renewal", ("1",), 1200, 2400),))
    whole = capkit.saturate(case, interval_s=120)
    added = capkit.saturate(case, existing=timetable(("A", "slow", "1", 0, 120)), add="slow")
    assert (whole.value, whole.bound, added.value, added.bound) == (20, 20, 19, 19)
    assert "Renewal are set aside" in str(capkit.insert_randomly(case, runs=2, effort=0.01))


def test_a_late_train_waits_for_the_works_to_end_or_is_sent_round_them():
    """Three minutes late, "before" cannot be gone by 10:00. It comes at 11:01 instead, and stands for 7 min."""
    options = {"days": 1, "delayed_share": 0, "incidents": {"before": 180}, "dispatch": True}
    study = capkit.simulate_delays(terminus(replace(RENEWAL.closures[0], cells=("2",))), DAY[:1], **options)
    assert study.side_by_side["mean_delay_s"].tolist() == [69 * 60, 60]
    assert study.worst_day["track"].tolist() == ["1"]


def test_no_dispatched_train_overstays_into_the_works():
    case = terminus(replace(RENEWAL.closures[0], cells=("2",)))
    options = {"days": 20, "delayed_share": 1, "entry_delay_s": 0, "dwell_delay_s": 300, "dispatch": True}
    study = capkit.simulate_delays(case, DAY[:1], **options)
    assert study.days["track_changes"].any() and study.mean_delay_s < study.order_kept.mean_delay_s


def with_priorities(case, **priorities):
    return replace(case, train_types=tuple(replace(t, priority=priorities.get(t.name)) for t in case.train_types))


@pytest.mark.parametrize(
    ("priorities", "dropped"), [({}, ("B",)), ({"any": 1}, ("A", "C")), ({"any": 2, "slow": 1}, ("B",))]
)
def test_the_least_important_trains_are_dropped_first(priorities, dropped):
    rows = timetable(("A", "slow", "1", 600, 720), ("B", "any", "1", 500, 1000), ("C", "slow", "1", 800, 920))
    case = with_priorities(ONE, **priorities)
    answer = capkit.repair(case, rows, max_shift_s=60)
    assert (answer.dropped, answer.least_dropped, answer.status) == (dropped, len(dropped), "optimal")
    assert capkit.platform(case, rows).dropped == dropped


def test_a_swap_of_platforms_goes_back_to_the_margin_that_was_broken():
    case = terminus()
    margins = Margin(("1-W",), ("W-2",), 240), Margin(("W-2",), ("1-W",), 60)
    cells = tuple(replace(cell, reoccupation_s=240) for cell in case.cells if cell.kind == "track")
    case = replace(case, cells=cells, routes=tuple(replace(r, locks=()) for r in case.routes), margins=margins)
    rows = booked(("2A01", "1", "07:00", "07:10"), ("2B02", "2", "07:11", "07:19"), ("2A03", "1", "07:16", "07:25"))
    causes = capkit.repair(case, rows).changes["cause"]
    assert len(causes) == 3 and causes.str.contains("2B02 arrives by W-2 .* 2A01 leaves by 1-W, .* 240 s").all()
    assert causes.str.contains("makes way for 2B02").tolist() == [False, False, True]
    assert capkit.repair(case, rows, track_change_s=600).moved_s == 120


def overlapping(pairs):
    """Each second train comes 30 s too soon, and the other track is free."""
    times = ((n, 1000 * (n // 2) + 270 * (n % 2)) for n in range(2, 2 * pairs + 2))
    return timetable(*((f"T{n}", "any", "1", at_s, at_s + 300) for n, at_s in times))


def test_repairs_stand_side_by_side_and_half_a_minute_is_preferred_to_a_platform():
    choice = capkit.compare_repairs(TWO, overlapping(2))
    figures = choice.table[["repair", "moved_s", "track_changes", "recommended"]].to_numpy().tolist()
    assert figures == [["few moves", 0, 2, False], ["balanced", 60, 0, True]]
    assert choice.recommended is choice.repairs["balanced"] and '"balanced"' in choice.brief().advice[0]


@pytest.mark.parametrize(("pairs", "is_named"), [(1, False), (6, True)])
def test_the_command_names_its_option_where_many_platforms_change(tmp_path, capsys, pairs, is_named):
    capkit.save_case(TWO, tmp_path / "case")
    overlapping(pairs).to_csv(tmp_path / "t.csv", index=False)
    assert main(["repair", str(tmp_path / "case"), str(tmp_path / "t.csv")]) == 0
    assert ("--track-change 60" in capsys.readouterr().out) == is_named
