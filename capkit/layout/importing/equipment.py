"""The joints and signals that routes need: the file's own where it has them, and assumed ones elsewhere."""

from capkit.core.wording import unused
from capkit.layout.importing.survey import Edge, End, Mark, Span, Survey
from capkit.layout.importing.topology import onward
from capkit.station.diagram.case import JUNCTIONS

# A detector this near a signal is that signal's.
_SAME_PLACE_M = 20.0
# How far from a switch an assumed signal or joint stands, room allowing.
CLEAR_OF_SWITCH_M = 50.0
_ENTRY_SIGNAL_M = 200.0
# A main signal that lies further beyond a distant signal is not its own, which the file lacks.
_FARTHEST_DISTANT_M = 3_000.0


def measure_distants(survey: Survey) -> None:
    """Give each main signal the distance to the furthest distant signal that announces it."""
    for edge in survey.edges:
        for distant in (mark for mark in edge.marked("distant") if mark.facing):
            # Each end that a train runs toward, with its distance from the distant signal.
            first = edge.ends[distant.facing > 0]
            reached, waiting = {first: abs(first.at - distant.at)}, [first]
            for toward in waiting:  # the list grows
                signals = (s for s in toward.edge.marked("signal") if s.main and s.facing != -toward.facing)
                ahead = {s: gap for s in signals if (gap := round(reached[toward] - abs(toward.at - s.at), 1)) > 0}
                if not ahead and reached[toward] < _FARTHEST_DISTANT_M:
                    for end in (end for end in onward(toward) if end.far not in reached):
                        reached[end.far] = reached[toward] + end.edge.length_m
                        waiting.append(end.far)
                elif ahead and ahead[signal := min(ahead, key=ahead.__getitem__)] <= _FARTHEST_DISTANT_M:
                    signal.value = max(ahead[signal], signal.value or 0)


def stop_before_m(edge: Edge, at: float, facing: int) -> float | None:
    """How far short of a track's end the longest trains stop, if the track ends here and has a stopping place."""
    gaps = (
        round(abs(at - stop.at), 1)
        for track in edge.spanned("track")
        for stop in edge.marked("stop")
        if track.begin <= stop.at <= track.end
        and (stop.facing, at) in ((-1, track.begin), (1, track.end))
        and facing != -stop.facing
    )
    return min(gaps, default=None)


def keep_main_signals(survey: Survey) -> bool:
    """And make each a joint where it has one. The result is whether the file has train detection."""
    listed = {identity for route in survey.routes for identity in (route.entry, route.exit)}
    detected = any(edge.marked("joint") for edge in survey.edges)
    for edge in survey.edges:
        edge.marks = [m for m in edge.marks if m.kind != "signal" or m.main or listed.intersection(m.ids)]
        _pair_signals_with_joints(edge, detected)
    if not detected:
        text = (
            "The file has no train detection, so each signal is a joint and each switch a cell. "
            "Real cells may be larger, and the capacity lower."
        )
        survey.assume("joint", "", text)
    return detected


def complete(edge: Edge, detected: bool = False) -> None:
    """Add the signals and joints that one edge lacks, once its tracks are known. Drawn lines get theirs here too."""
    for track in edge.spanned("track"):
        _close_track(edge, track)
    for end in edge.ends:
        if end.junction.kind == "border":
            _protect_border(end)
    if not detected:
        _separate_junctions(edge)
    _one_joint_a_place(edge)


def _pair_signals_with_joints(edge: Edge, detected: bool) -> None:
    signals = edge.marked("signal")
    for signal in signals:
        signal.divides = not detected
    for joint in edge.marked("joint"):
        near = [s for s in signals if not s.divides and abs(s.at - joint.at) <= _SAME_PLACE_M]
        if near:
            signal = min(near, key=lambda signal: abs(signal.at - joint.at))
            signal.divides, signal.ids = True, signal.ids + joint.ids
            edge.marks.remove(joint)


def _one_joint_a_place(edge: Edge) -> None:
    """Two signals back to back share a joint. One at the very end of the line divides nothing."""
    kept: list[Mark] = []
    for mark in (mark for mark in edge.marked("signal", "joint") if mark.divides):
        end = next((end for end in edge.ends if mark.at == end.at), None)
        if kept and mark.at == kept[-1].at:
            kept[-1].ids += mark.ids if mark.kind == "joint" else mark.ids[1:]
            mark.divides = False
        elif end and end.junction.kind not in JUNCTIONS:
            mark.divides = False
        else:
            kept.append(mark)


def exits(edge: Edge, facing: int) -> list[float]:
    return [signal.at for signal in edge.marked("signal") if signal.main and signal.facing in (0, facing)]


def standing_room(edge: Edge) -> tuple[float, float]:
    """Where a train stands clear of both ends: inside the outermost joints, or else some way from each switch."""
    joints = [mark.at for mark in edge.marked("signal", "joint") if mark.divides]
    margin = min(CLEAR_OF_SWITCH_M, edge.length_m / 5)
    low = min((at for at in joints if at < edge.length_m / 3), default=margin)
    high = max((at for at in joints if at > edge.length_m * 2 / 3), default=edge.length_m - margin)
    return 0.0 if edge.kinds[0] == "buffer" else low, edge.length_m if edge.kinds[1] == "buffer" else high


def unique(name: str, taken: set[str]) -> str:
    name = unused(name, taken, ".")
    taken.add(name)
    return name


def _close_track(edge: Edge, track: Span) -> None:
    """Each end gets a joint. A track that no signal lets trains leave gets one at each end."""
    limits = dict(zip(edge.ends, (track.begin, track.end), strict=True))
    ways_out = [end for end in edge.ends if end.junction.kind != "buffer"]
    has_exit = any((at - limits[end]) * end.facing >= 0 for end in ways_out for at in exits(edge, end.facing))
    for end, at in limits.items():
        is_divided = any(mark.divides and mark.at == at for mark in edge.marked("signal", "joint"))
        if not has_exit and end in ways_out and edge.one_way != -end.facing:
            name = f"{track.name} exit {'right' if end.side else 'left'}"
            reason = "No signal lets trains leave its track: one is added."
            edge.marks.append(Mark(at, "signal", end.facing, name, reason=reason))
        elif not is_divided and (end in ways_out or at != end.at):
            edge.marks.append(Mark(at, "joint", reason="A joint is added, so that each track is a cell of its own."))


def _protect_border(end: End) -> None:
    """A route from a border starts at a signal before the first switch or track."""
    edge, facing = end.edge, -end.facing
    if edge.one_way == -facing:
        return
    limits = [at for track in edge.spanned("track") for at in (track.begin, track.end)] + [end.far.at]
    room = min(abs(at - end.at) for at in limits)
    if (
        any(abs(at - end.at) <= room for at in exits(edge, facing))
        or end.far.junction.kind == "buffer"
        and len(limits) == 1
    ):
        return
    at = end.at + facing * max(room - _ENTRY_SIGNAL_M, room / 2)
    name = f"{end.junction.name or end.junction.id or 'border'} entry"
    reason = "No signal lets trains in from this border: one is added, with a joint."
    edge.marks.append(Mark(at, "signal", facing, name, reason=reason))


def _separate_junctions(edge: Edge) -> None:
    """With no detection in the file, each switch or crossing is a cell of its own."""
    bounds = [0.0, *(mark.at for mark in edge.marked("signal", "joint")), edge.length_m]
    first, last = (kind in JUNCTIONS for kind in edge.kinds)
    positions = []
    if first and last and len(bounds) == 2 and edge.length_m <= 4 * CLEAR_OF_SWITCH_M:
        positions = [edge.length_m / 2]
    else:
        if first and bounds[1] > 4 * CLEAR_OF_SWITCH_M:
            positions.append(CLEAR_OF_SWITCH_M)
        if last and edge.length_m - bounds[-2] > 4 * CLEAR_OF_SWITCH_M:
            positions.append(edge.length_m - CLEAR_OF_SWITCH_M)
    reason = "A joint is added, so that each switch or crossing is a cell of its own."
    edge.marks += [Mark(at, "joint", reason=reason) for at in positions]
