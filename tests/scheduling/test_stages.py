"""Which searches run when."""

import capkit
from capkit.scheduling.search.workers import Search


def test_a_long_day_is_built_from_parts_though_it_has_no_first_timetable(monkeypatch):
    """A day of thousands of trains may not fit within the work that a first timetable is given."""
    start, sketched = Search.start, []

    def start_only_parts_and_sketches(search, sketch=None):
        if sketch is not None:
            sketched.append(len(search.problem.trains))
        if sketch is not None or search.problem.cyclic:
            start(search, sketch)

    monkeypatch.setattr(Search, "start", start_only_parts_and_sketches)
    result = capkit.compress("bdd", scheme="S1", effort=0.02)
    assert sketched == [198]
    assert result.value >= result.bound
