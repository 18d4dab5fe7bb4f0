import json
import math
import threading
from dataclasses import replace

import pytest
from small_stations import brute_force, random_station

import capkit
from capkit.cli import main
from capkit.core.budget import Budget
from capkit.decisions.side_by_side import includes, smallest_first
from capkit.station import variations


def test_the_flyover_doubles_the_capacity_of_a_crossing(crossing):
    found = capkit.compare(crossing)
    assert (found.gain, found.gain_low, found.gain_high) == (1, 1, 1)
    assert found.schemes["value"].tolist() == [480, 240]
    assert found.conflicts.to_numpy().tolist() == [["flyover", "N to T2", "W to T1", "vanishes"]]
    assert "Likely bottleneck: X (diamond) for flat" in " ".join(found.sentences())


def test_the_order_of_the_names_changes_only_the_direction():
    case = variations.with_trains(capkit.load("bdd"), 40)
    forward, backward = (capkit.compare(case, names, effort=0.003) for names in (["S1", "S2"], ["S2", "S1"]))
    first, second = forward.results["S1"], forward.results["S2"]
    for name in case.schemes:
        assert forward.results[name].timetable.equals(backward.results[name].timetable)
    assert second.value <= first.value and second.bound <= first.bound
    assert forward.gain == first.value / second.value - 1
    assert forward.gain_low == max(0, first.bound / second.value - 1)
    assert forward.gain_high == first.value / second.bound - 1
    assert backward.gain_high <= 0


def test_counted_work_gives_one_answer_on_one_worker_and_on_two():
    case = variations.with_trains(capkit.load("bdd"), 40)
    cases = {
        "S1": case.with_scheme("S1"),
        "S2": case.with_scheme("S2"),
        "closed": case.with_scheme("S2").with_tracks_closed(["3G"]),
    }
    one, two = (capkit.compare(cases, searches=2, effort=0.003, workers=workers) for workers in (1, 2))
    assert len(one.repeats) == 2 and one.summary() == two.summary()
    for found, other in zip((one.results, *one.repeats), (two.results, *two.repeats), strict=True):
        assert all(found[name].timetable.equals(other[name].timetable) for name in cases)


def test_layouts_run_side_by_side_unless_one_starts_from_another(crossing):
    flat, flyover = map(crossing.with_scheme, crossing.schemes)
    both_begun = threading.Barrier(2)

    def solve(name, smaller, budget):
        if name != "flyover":
            both_begun.wait(timeout=60)
        return list(smaller), budget.workers

    stations = {"flyover": flyover, "flat": flat, "slow": flyover.with_border_headway(90)}
    found = smallest_first(solve, stations, Budget(workers=2))
    assert found == {"flyover": (["flat", "slow"], 2), "flat": ([], 1), "slow": ([], 1)}


@pytest.mark.parametrize("seed", range(25))
def test_the_interval_holds_the_true_gain(seed):
    """Against brute force, where the smaller layout lacks a track or releases whole routes."""
    larger = replace(random_station(seed), release="sectional")
    smaller = larger.with_tracks_closed(larger.tracks[2:]).with_release("route")
    assert includes(larger, smaller)
    best = [brute_force(case) for case in (smaller, larger)]
    assert best[1] <= best[0]
    if 0 < best[1] <= best[0] < math.inf:
        found = capkit.compare({"smaller": smaller, "larger": larger}, effort=0.001)
        if any(result.fixed for result in found.results.values()):
            assert (found.gain, found.gain_low, found.gain_high) == (None, None, None)
        else:
            assert 0 <= found.gain_low <= best[0] / best[1] - 1 <= found.gain_high


def test_no_layout_includes_one_with_other_rules(crossing):
    flat, flyover = map(crossing.with_scheme, crossing.schemes)
    assert includes(flyover, flat) and not includes(flat, flyover)
    for other in (
        flyover.with_border_headway(90),
        flyover.with_headway_factor(2),
        flyover.with_window("A-1", earliest_arrival_s=900),
        variations.with_trains(flyover, 9),
        variations.with_turnback_time(flyover, 30),
    ):
        assert not includes(other, flat)


def test_cases_with_other_traffic_are_compared_by_capacity(crossing):
    found = capkit.compare([crossing, variations.with_trains(crossing, 16)])
    assert found.gain == 0
    assert "different traffic" in str(found)


def test_the_command_writes_each_scheme_to_its_folder(crossing, tmp_path):
    capkit.save_case(crossing, tmp_path / "case")
    assert main(["compare", str(tmp_path / "case"), "--schemes", "flat", "flyover", "--out", str(tmp_path / "o")]) == 0
    summary = json.loads((tmp_path / "o/summary.json").read_text())
    assert [summary[key] for key in ("gain", "gain_low", "gain_high", "status")] == [1, 1, 1, "optimal"]
    for scheme in crossing.schemes:
        assert capkit.check(crossing, tmp_path / "o" / scheme / "timetable.csv", scheme=scheme).ok


def test_a_scheme_name_cannot_leave_the_folder(crossing, tmp_path):
    capkit.compare({"../up": crossing, "summary.json": crossing.with_scheme("flyover")}).save(tmp_path / "o")
    assert [path.name for path in tmp_path.iterdir()] == ["o"]
    assert len(list(tmp_path.glob("o/*/timetable.csv"))) == 2


def test_no_gain_is_claimed_without_a_timetable(crossing, tmp_path):
    tight = crossing.with_window("A-1", latest_arrival_s=60).with_window("B-1", latest_arrival_s=60)
    found = capkit.compare(tight, effort=0.01)
    assert (found.results["flat"].value, found.results["flyover"].value, found.gain) == (None, 240, None)
    found.save(tmp_path / "o.xlsx")
    assert "cannot be told" in str(found)


@pytest.mark.parametrize(
    ("schemes", "cause"), [(["flat"], "needs two"), (["flat", "flat"], "twice"), (["flat", "tunnel"], "no scheme")]
)
def test_bad_schemes_are_refused(crossing, schemes, cause):
    with pytest.raises(capkit.InputError, match=cause):
        capkit.compare(crossing, schemes)
