"""A service's times and rules, as a planner says them."""

from capkit.core.wording import duration
from capkit.station.case import Relation, TrainType

OPTIONS = {
    "step_s": "times in steps of {step_s} s",
    "one_platform": "one platform for each service",
    "same_dwell": "one dwell for each service",
}


def minute(time_s: float) -> str:
    """A time within the period: .07, .07:30 or .75."""
    minutes, seconds = divmod(round(time_s), 60)
    return f".{minutes:02}:{seconds:02}" if seconds else f".{minutes:02}"


def between(least_s: int, most_s: int) -> str:
    if least_s == most_s:
        return duration(most_s)
    return (
        f"{least_s:,} to {most_s:,} s" if least_s % 60 or most_s % 60 else f"{least_s // 60:,} to {most_s // 60:,} min"
    )


def row(place: str) -> str:
    return f" ({place})" if place else ""


def relation_words(relation: Relation) -> str:
    verb = "arrives" if relation.other_event == "arrival" else "leaves"
    after = between(relation.least_s, relation.most_s)
    return f"{relation.other_type} {verb} {after} after each {relation.event} of {relation.type}"


def stay_words(train_type: TrainType) -> str:
    stays = [between(stop.min_dwell_s, stop.max_dwell_s) for stop in train_type.stops if stop.max_dwell_s]
    return f"staying {' and '.join(stays)}" if stays else "not stopping"
