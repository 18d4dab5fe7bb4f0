"""A proposal on the schematic."""

import textwrap

import altair as alt

from capkit.core.charts import style
from capkit.core.errors import InputError, require_choice
from capkit.decisions.upgrade.answer import Upgrade
from capkit.decisions.upgrade.schemes import forerunners
from capkit.layout.charts.moves import move_matrix
from capkit.layout.charts.schematics import marked_schematic
from capkit.layout.editing.crossings import bridges
from capkit.layout.editing.draft import Draft
from capkit.layout.editing.schemes import AS_DRAWN
from capkit.layout.routing.interlocking import require_diagram
from capkit.station.diagram.case import Link

_LETTERS_A_LINE = 135


def proposal(answer: Upgrade, scheme: str | None = None) -> alt.TopLevelMixin:
    """One of `upgrade`'s proposals on the schematic, with what it builds in orange. With no diagram, its moves.

    Args:
        answer: That of `upgrade`.
        scheme: The proposal's name. By default, the best.
    """
    if not isinstance(answer, Upgrade):
        raise InputError(f"A proposal is drawn from the result of upgrade, not from {type(answer).__name__}.")
    rows = answer.proposals.set_index("scheme")
    if scheme is None and rows.empty:
        return style.message(f"What to build: {answer.case.name}", "No change was found that gains anything.")
    scheme = rows.index[0] if scheme is None else require_choice("The proposal", scheme, list(rows.index))
    if answer.case.diagram is None:
        return move_matrix(answer.results[scheme])
    station = answer.case.with_scheme(scheme)
    old, new = require_diagram(answer.case.with_scheme(AS_DRAWN)), require_diagram(station)

    def is_built(link: Link) -> bool:
        earlier = [old.link_by_name[name] for name in forerunners(old, new, link)]
        return not any((own.speed_kmh, own.track) == (link.speed_kmh, link.track) for own in earlier)

    known = {bridge.point for bridge in bridges(Draft(old))}
    links = {link.name for link in new.links if is_built(link)}
    links |= {bridge.over for bridge in bridges(Draft(new)) if bridge.point not in known}
    nodes = {node.name for node in new.nodes if node.name not in old.node_by_name}
    # The joints that come with a new line need no ring each.
    nodes -= {node.name for node in new.nodes if node.kind == "joint" and links and "joint " not in scheme}
    text = f"It {answer.gained(scheme)}. {rows.at[scheme, 'description']} {rows.at[scheme, 'why']}"
    return marked_schematic(
        station, links, nodes, f"{answer.case.name}: {scheme}", textwrap.wrap(text, _LETTERS_A_LINE)
    )
