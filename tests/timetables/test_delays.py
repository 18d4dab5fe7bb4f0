"""Delays passed on through the holds."""

import math

import pytest
from assessment_cases import station, timetable

import capkit
from capkit.core.knock_on import EventGraph

ONE = station({"1": ""})
PAIR = timetable(("A", "any", "1", 100, 200), ("B", "any", "1", 230, 300))


def test_no_delays_in_gives_none_out():
    study = capkit.simulate_delays(ONE, PAIR, entry_delay_s=0, dwell_delay_s=0, on_time_s=0)
    assert (study.punctuality, study.mean_delay_s, study.knock_on_s) == (1, 0, 0)


def test_two_trains_match_a_hand_calculation():
    """A, 100 s late, dwells its least 60 s and leaves at 260. B arrives then, 30 s late, and leaves 20 s late."""
    study = capkit.simulate_delays(ONE, PAIR, days=1, delayed_share=0, incidents={"A": 100}, on_time_s=30)
    assert study.trains[["mean_delay_s", "knock_on_s"]].to_numpy().tolist() == [[60, 0], [20, 30]]
    assert study.cells.set_index("cell")["knock_on_s"].to_dict() == {"1": 30}
    assert study.punctuality == 0.5


def test_one_train_follows_the_exponential_law_and_a_seed_repeats():
    """Its 40 s of spare dwell are used up first."""
    options = {"days": 20_000, "entry_delay_s": {"any": 100}, "dwell_delay_s": 0, "delayed_share": 0.5, "on_time_s": 60}
    first, again, other = (capkit.simulate_delays(ONE, PAIR[:1], seed=seed, **options) for seed in (1, 1, 2))
    assert first.punctuality == pytest.approx(1 - 0.5 / math.e, abs=0.01)
    assert first.mean_delay_s == pytest.approx(50 * math.exp(-0.4), rel=0.05)
    assert first.days.equals(again.days) and not first.days.equals(other.days)


def test_a_buffer_trades_capacity_for_punctuality():
    rows = timetable(*((f"T{n}", "any", "1", 100 + 200 * n, 160 + 200 * n) for n in range(10)))
    study = capkit.simulate_delays(station({"1": ""}), rows, buffers_s=[0, 140], target=0.85, time_limit=0.5)
    assert study.buffers["capacity"].tolist() == [60, 19]
    assert study.buffers["punctuality"][0] < 0.85 < study.buffers["punctuality"][1]
    punctual = study.between.query("punctuality >= 0.85")
    assert study.between["buffer_s"].between(1, 139).all() and len(study.between) == 4
    assert 19 < study.practical_capacity == punctual["capacity"].max() < 60


def test_the_practical_capacity_is_never_below_a_punctual_timetable_in_hand():
    rows = timetable(*((f"T{n}", "any", "1", 100 + 200 * n, 160 + 200 * n) for n in range(10)))
    study = capkit.simulate_delays(ONE, rows, buffers_s=[1000], target=0.8, effort=0.01)
    assert study.buffers["capacity"].max() < study.practical_capacity == 10 and "timetable itself" in str(study)
    assert capkit.simulate_delays(ONE, rows, buffers_s=[1000], target=1, effort=0.01).practical_capacity is None
    inserted = capkit.insert_randomly(ONE, rows, runs=1, effort=0.01)
    dense = capkit.simulate_delays(ONE, rows, buffers_s=[0], days=1, effort=0.01)
    assert dense.buffers["capacity"].tolist() == [inserted.compressed.capacity]


def test_a_delay_carries_over_into_the_next_period():
    """B, 200 s late, leaves at 490 s. The next A is due at 400 s, and its 40 s of spare dwell leave it 50 s late."""
    options = {"days": 1, "delayed_share": 0, "incidents": {"B": 200}}
    assert capkit.simulate_delays(ONE, PAIR, **options).trains["mean_delay_s"].tolist() == [0, 190]
    for study in (
        capkit.simulate_delays(ONE.with_period(300), PAIR, **options),
        capkit.simulate_delays(ONE, PAIR, period_s=300, **options),
    ):
        assert study.trains[["train", "arrival_s"]].values.tolist() == [["A", 100], ["B", 230]]
        assert "repeats 12 times" in str(study) and study.trains["mean_delay_s"][0] == pytest.approx(50 / 12)


def test_a_ring_of_waiting_is_a_deadlock_only_if_it_has_no_slack():
    def ring(back_s):
        return EventGraph([0, 10], [0, 1], [1, 0], [10, back_s], [True, False]).propagate([[0, 0]], [[0, 50]])

    assert ring(-5) is None
    assert ring(-15).delay_s.tolist() == [[45, 50]]
