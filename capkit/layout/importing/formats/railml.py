"""What the two versions of railML share."""

import re
from collections import Counter
from xml.etree.ElementTree import Element

from capkit.layout.importing.survey import Survey

# Before version 2.3 a restriction ends with a speed of 999.9. Programs also write 999 and more.
NO_SPEED_KMH = 999
ANNOUNCING = ("distant", "combined")  # the signals that show what the next main signal does
OUT_OF_USE = ("disabled", "closed", "dismantled", "withdrawn")
SLIP_SPEED = "The limit over this slip's turns holds for the whole of its lesser line, straight on too."

_UNREAD = {
    "overlaps": ("overlap",),
    "release groups": ("releaseGroup", "routeReleaseGroupRear", "routeReleaseGroupAhead"),
    "conflicting routes and flank protection": ("conflictingRoute", "routeRelation"),
    "level crossings": ("levelCrossing", "levelCrossingIS"),
    "derailers": ("derailer", "derailerIS"),
}


def platform_number(name: str) -> str:
    return next(iter(re.findall(r"\b\d{1,3}[a-zA-Z]?$", name.strip())), "")


def is_for_the_head(stop: Element) -> bool:
    return stop.get("trainRelation", "headOfTrain") == "headOfTrain"


def say_unread(root: Element, survey: Survey) -> None:
    counts = Counter(element.tag for element in root.iter())
    found = [what for what, tags in _UNREAD.items() if any(counts[tag] for tag in tags)]
    if not all(map(is_for_the_head, root.iter())):
        found.append("stopping places for a train's middle or end")
    if found:
        survey.assume("unread", "", f"These are in the file, but are not read: {', '.join(found)}.")
    if any(change.get("mandatoryStop") == "true" or change.get("vMax") == "0" for change in root.iter("speedChange")):
        survey.assume("unread", "", "Places where every train must stop are not read: trains run past them.")
    states = {e.get("status") or e.get("value") for tag in ("state", "elementState") for e in root.iter(tag)}
    if states & {"planned", "conceptual"}:
        survey.assume("unread", "", "What the file marks as planned is read as if it were built.")
