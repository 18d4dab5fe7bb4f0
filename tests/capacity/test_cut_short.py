"""However early a search ends, it has an answer that can be read and saved."""

from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import pytest
from pysat.solvers import Glucose4
from small_services import halt

import capkit
from capkit.core.budget import Budget
from capkit.core.workers import together
from capkit.station.case import Traffic
from capkit.timetables.repair.proof import cores


@pytest.fixture(scope="module")
def answers():
    """A metro terminal is not among them, since it has a pattern and a bound before its search begins."""
    case, quick = halt(Traffic("A", 2, 1800), Traffic("B", 1)), {"effort": 0.01}
    planned, compressed = capkit.plan(case, spare="B", **quick), capkit.compress(case, fixed_times=False, **quick)
    return [
        planned,
        planned.spare[0],
        compressed,
        capkit.solve_model(capkit.station_model(case, fixed_times=False)),
        capkit.line("line", **quick),
    ]


def test_every_answer_prints_with_no_value_and_with_no_bound(answers, tmp_path):
    for number, answer in enumerate(answers):
        empty = dict.fromkeys(name for name in ("value", "timetable", "occupation_s") if name in vars(answer))
        for changes in (empty, empty | {"bound": None}, {"bound": None}):
            cut_short = replace(answer, **changes)
            assert "None" not in str(cut_short) and cut_short._repr_html_()
            cut_short.save(tmp_path / str(number), overwrite=True)


def test_spare_paths_answer_a_limit_that_ends_at_once(answers):
    more = capkit.spare_paths(answers[0], "B", time_limit=1e-6)
    assert more.value == 0 and "room was found for 0 more paths" in str(more)


def test_a_sat_solver_is_interrupted_once_its_budget_ends(monkeypatch):
    """Twelve pigeons in eleven holes would keep it busy for hours, with no count of work to stop it."""
    solver, budget = Glucose4(), Budget()
    for pigeon in range(12):
        solver.add_clause([11 * pigeon + hole + 1 for hole in range(11)])
        for other, hole in product(range(pigeon), range(11)):
            solver.add_clause([-(11 * pigeon + hole + 1), -(11 * other + hole + 1)])
    monkeypatch.setattr(solver, "prop_budget", lambda _: None)
    prover = cores.Prover(SimpleNamespace(solver=solver, work=0), 1e18, budget)

    def watch():
        budget.cancel()
        cores.interrupt_expired()

    assert together([lambda: prover.solve([], 1e18)], budget, watch) == [None]
