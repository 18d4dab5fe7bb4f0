"""Train motion and the braking curve, against arithmetic and published figures."""

from dataclasses import replace

import numpy as np
import pytest
import trainruns
from scipy.integrate import quad

from capkit import InputError
from capkit.layout import Section, Stock, braking_distances, run_train
from capkit.layout.braking import time_needed

# It accelerates at 1 m/s² and brakes at 0.5 m/s², whatever the speed.
IDEAL = Stock(length_m=100, mass_t=100, force_kn=1000, power_kw=1e5, emergency_ms2=1.0, brake_delay_s=2)


def test_a_run_from_rest_to_rest():
    """To 20 m/s takes 20 s and 200 m, braking 40 s and 400 m, and the 400 m between take 20 s."""
    run = run_train(IDEAL, [Section(1000, 72)])
    assert run.duration_s == pytest.approx(80)
    assert run.time_at([50, 200, 600, 900]) == pytest.approx([10, 20, 40, 60])


def test_a_limit_holds_until_the_tail_has_passed():
    run = run_train(IDEAL, [Section(500, 36), Section(1000, 72)], stops=False)
    assert np.interp([600, 750], run.position_m, run.speed_ms) == pytest.approx([10, 20])


def test_a_train_brakes_before_a_lower_limit():
    run = run_train(IDEAL, [Section(1000, 72), Section(500, 36)], flying_start=True, stops=False)
    assert run.time_at([-100, 700, 1000, 1600]) == pytest.approx([-5, 35, 55, 115])


def test_power_resistance_gradient_and_rotating_mass_agree_with_quadrature():
    stock = Stock(mass_t=500, force_kn=250, power_kw=3000, rotating_mass=1.1)

    def acceleration(v):
        resistance = 4 + 0.03 * 3.6 * v + 0.0006 * (3.6 * v) ** 2
        return (min(250, 3000 / max(v, 1e-9)) - resistance - 500 * 9.80665 * 0.008) / 550

    metres = quad(lambda v: v / acceleration(v), 0, 30, points=[12])[0]
    seconds = quad(lambda v: 1 / acceleration(v), 0, 30, points=[12])[0]
    assert run_train(stock, [Section(metres, 160, 8)], stops=False).duration_s == pytest.approx(seconds, abs=0.05)


def test_a_train_that_stalls_is_named():
    with pytest.raises(InputError, match='"ore" stalls'):
        run_train(Stock("ore", mass_t=5000), [Section(1000, 80, 20)])


@pytest.mark.parametrize("train", trainruns.PUBLISHED_S)
def test_running_times_are_within_one_percent_of_trainruns(public, train):
    stock = trainruns.stock(public / "trainruns", train)
    times = [run_train(stock, trainruns.sections(public / "trainruns", path)).duration_s for path in trainruns.PATHS]
    assert times == pytest.approx(trainruns.PUBLISHED_S[train], rel=0.01)


@pytest.mark.parametrize(("kmh", "metres"), [(40, (62.94, 90.72, 135.16)), (100, (393.37, 462.81, 573.92))])
def test_braking_distances_match_the_agency_tool(kmh, metres):
    stock = Stock(emergency_ms2=0.980765, brake_delay_s=2.5)
    assert braking_distances(stock, kmh) == pytest.approx(metres, abs=0.01)
    assert braking_distances(stock, kmh, driving="automatic").permitted_m == pytest.approx(metres[1], abs=0.01)


def test_an_accelerating_train_gains_speed_before_its_brake_bites():
    """From 20 m/s: 1 s at 1 m/s² is 20.5 m, 1 s at 0.4 m/s² is 21.2 m, and 21.4 m/s needs 228.98 m."""
    found = braking_distances(replace(IDEAL, traction_cutoff_s=1), 72, acceleration_ms2=1)
    assert found.ebi_m == pytest.approx(20.5 + 21.2 + 228.98)


def test_a_signal_is_needed_one_braking_distance_before_it():
    """At 20 m/s the curve is 200 + 40 + 80 m long, which is 16 s."""
    run = run_train(IDEAL, [Section(2000, 72)], flying_start=True, stops=False)
    assert time_needed(run, [0, 1000]) == pytest.approx([-16, 34])


def test_a_fall_ahead_lengthens_the_curve():
    run = run_train(IDEAL, [Section(800, 72), Section(1200, 72, -20)], flying_start=True, stops=False)
    assert time_needed(run, 1000) < 33
