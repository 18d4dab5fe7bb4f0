"""Whether a station case makes sense across its tables. Every fault is reported at once, with its place."""

from collections.abc import Collection

from capkit.core.errors import Problems
from capkit.station.case import Case
from capkit.station.diagram.validation import add_diagram_faults
from capkit.station.rules.closures import faulty_closures
from capkit.station.validation.findings import Label, Names, file_of, messages, warn_of
from capkit.station.validation.no_path import has_path, why_no_path
from capkit.station.validation.oddities import ODDITIES
from capkit.station.validation.portions import tangles, windows_of_portions, without_a_way
from capkit.station.validation.structure import structure_faults, unknown_ends
from capkit.station.validation.windows import windows_too_early
from capkit.station.wording.case import subject

__all__ = ["Names", "find_problems", "validate", "validate_for_solving"]


def validate(case: Case) -> None:
    """Refuse a case whose structure is at fault, and warn of what is odd. It need have no traffic."""
    problems = Problems(case.name)
    find_problems(case, problems)
    problems.raise_if_any()


def find_problems(case: Case, problems: Problems, label: Label = file_of, spoilt: Collection[str] = ()) -> None:
    """`spoilt` names the tables that lost rows in reading. What is missing from those is no further fault."""
    problems.messages += messages(structure_faults(case, label, spoilt))
    if case.diagram and "case" not in spoilt:
        add_diagram_faults(case.diagram, case.schemes, problems)
    if not {"routes", "cells", "diagram"}.intersection(spoilt):
        problems.messages += messages([*unknown_ends(case, label), *faulty_closures(case)])
    if not problems:
        for oddity in ODDITIES:
            warn_of(oddity(case))


def validate_for_solving(case: Case) -> None:
    """Refuse a case, already narrowed to one scheme, that no solver could start on."""
    problems = Problems(subject(case))
    problems.messages += messages(structure_faults(case))
    if not case.routes and case.diagram:
        problems.add("", "the case has a diagram but no interlocking tables. Derive them with `capkit routes`.")
    if not case.trains:
        where = case.traffic[0].place.partition(" row ")[0] if case.traffic else ""
        problems.add(where or file_of("traffic"), "there are no trains. Give a train type a count above 0.")
    problems.raise_if_any()
    for traffic in case.traffic:
        train_type = case.type_by_name[traffic.type]
        if traffic.count and not has_path(case, train_type):
            problems.add(*why_no_path(case, train_type))
    for check in (windows_too_early, tangles, without_a_way, windows_of_portions):
        problems.raise_if_any()
        with problems.catching():
            problems.messages += messages(check(case))
    problems.raise_if_any()
