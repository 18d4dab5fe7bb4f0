"""Closures lie on one day's clock, so the studies of a mix or of a pattern set them aside."""

from dataclasses import replace

from capkit.core.wording import some
from capkit.station.case import Case


def without_works(case: Case) -> Case:
    return replace(case, closures=()) if case.closures else case


def no_works(*cases: Case) -> tuple[str, ...]:
    """The assumption, where these cases have any closures."""
    names = dict.fromkeys(closure.name for case in cases for closure in case.closures)
    return (f"no works (the closures for {some(names, 3)} are set aside)",) if names else ()
