"""Where the diagram has routes that a case lacks, because only the quickest few were kept for each pair of ends."""

from collections import defaultdict
from collections.abc import Collection

from capkit.core.errors import InputError
from capkit.layout.routing.network import Network
from capkit.layout.routing.search import Search
from capkit.layout.routing.signalling import read_signalling
from capkit.station.case import Case
from capkit.station.diagram.validation import check_diagram

Pairs = tuple[tuple[str, str], ...]


def capped_pairs(case: Case, types: Collection[str]) -> Pairs:
    """Those that trains of these types might use. The case has one scheme."""
    if case.diagram is None:
        return ()
    own = [case.type_by_name[name] for name in types]
    origins, destinations = {kind.origin for kind in own}, {kind.destination for kind in own}
    shunts = any(len(kind.stops) > 1 for kind in own)
    kept: dict[tuple[str, str], set[frozenset[str]]] = defaultdict(set)
    for route in case.routes:
        is_shunt = route.origin in case.tracks and route.destination in case.tracks
        if shunts if is_shunt else route.origin in origins or route.destination in destinations:
            kept[route.origin, route.destination].add(frozenset(lock.cell for lock in route.locks))
    try:
        most = read_signalling(case.settings.get("signalling", {})).alternatives
        if not (full := {pair: routes for pair, routes in kept.items() if len(routes) >= most}):
            return ()
        check_diagram(case.diagram, case.schemes)
        search = Search(Network(case.diagram))
    except InputError:  # the solvers read the tables, which need not come from this diagram
        return ()

    def lacks_a_way(pair: tuple[str, str]) -> bool:
        ways = search.between(*pair, len(full[pair]) + 1)
        return any(not any(cells.issuperset(search.cells(way)) for cells in full[pair]) for way in ways[most:])

    return tuple(filter(lacks_a_way, full))
