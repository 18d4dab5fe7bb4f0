"""Compiled: the cheapest place for one train, or for a whole service, among the others.

In one *look*, each event tries 16 times a step apart, as one vector. A shortest path through the layers then picks
routes, tracks and dwells at once. A stay costs what is taken up to its end, less what is taken up to its start, so its
two moves are priced apart.
"""

from capkit.core.arrays import Records
from capkit.core.compiled import below, called, inlined, uniform
from capkit.core.vectors import LANES, Vector, filled, floor, greater, if_positive, lesser, load, store
from capkit.scheduling.search.general.network import FAR, Arrays
from capkit.scheduling.search.general.walk import (
    HOUR_S,
    NOBODY,
    SUM,
    Scratch,
    Walk,
    list_near,
    note_place,
    rule_time,
    weight_of,
)

BARRED = 1e20  # the cost of what cannot be
ANY = -1
_OUTSIDE = 1e4  # the cost of a second before the day begins, or after it must end
_RULE_PRICE = 2.0  # a rule's second against a hold's: a train that has left its minute seldom finds it again
_AIMED = 0.7  # the share of a tied train's jumps that aim to keep one of its rules
_TOGETHER = 2.0  # how often a service moves as a whole, in as many placings as it has trains
_FINER = 16  # than a wide look, the last one
_MIDDLE = LANES // 2


@inlined
def _list_taken(walk: Walk, pad: Scratch, train: int, near: int, with_own_runs: bool) -> None:
    """For each track, when the trains that are near hold it. Times count from the look's first."""
    state, origin, count = walk.state[0], pad.aims[0].start, 0
    # Floats would lose their precision on a train that stands for good.
    limit = 2 * (state.span + LANES * state.look_step) + abs(origin)
    for cell in range(len(pad.newest_taken)):
        pad.newest_taken[cell] = NOBODY
    for entry in range(near):
        other, shift = walk.near[entry].train, walk.near[entry].shift
        if walk.trains[other].lifted and not (other == train and shift and with_own_runs):
            continue
        weight = weight_of(walk, train, other)
        for number in range(min(walk.trains[other].stands, len(pad.taken) - count)):
            stand, taken = walk.stands[other, number], pad.taken[count]
            start = walk.time[other, stand.first] + stand.start + shift - state.buffer - origin
            end = walk.time[other, stand.last] + stand.end + shift + state.buffer - origin
            taken.start = -limit if stand.start == -FAR else start
            taken.end = limit if stand.end == FAR else end
            taken.weight, taken.next = weight, pad.newest_taken[stand.cell]
            pad.newest_taken[stand.cell], count = count, count + 1
    state.work += 4 * count + len(pad.newest_taken) // 8


@inlined
def _taken_until(pad: Scratch, cell: int, time: Vector, is_end: bool, clash: float) -> Vector:
    """The weighted seconds for which others have held a track by then. The cost of each clash comes out likewise."""
    total, number = filled(0), pad.newest_taken[cell]
    while number != NOBODY:
        taken = pad.taken[number]
        begun = time - taken.start
        met = if_positive(begun if is_end else time - taken.end + 0.5, clash)
        total += taken.weight * (lesser(greater(begun, 0), taken.end - taken.start) + met)
        number = taken.next
    return total


@inlined
def _price_columns(
    net: Arrays, walk: Walk, pad: Scratch, train: int, event: int, near: int, lanes: Vector, width: int, is_near: bool
) -> None:
    """What the other trains' moves cost each shape of this event."""
    state, layer, start = walk.state[0], net.layers[walk.trains[train].first_layer + event], pad.aims[event].start
    for column in range(layer.first_column, layer.end_column):
        store(pad.column_costs, column * LANES, filled(0))
    buffer, clash, work = state.buffer, filled(state.clash), 0
    earliest, latest = -layer.before - buffer, width + layer.after + buffer
    for entry in range(near):
        other, shift = walk.near[entry].train, walk.near[entry].shift
        if walk.trains[other].lifted and not (other == train and is_near):
            continue
        weight = filled(weight_of(walk, train, other))
        for other_event in range(walk.trains[other].events):
            move, time = net.moves[walk.move[other, other_event]], walk.time[other, other_event] + shift - start
            if time + move.after <= earliest or time - move.before >= latest:
                continue
            # The stays keep two portions' neighbouring moves apart, but not those that are farther.
            is_own = other == train and not shift
            if is_own and (abs(event - other_event) < 2 or move.portion == net.moves[walk.move[train, event]].portion):
                continue
            apart, row = lanes - time, move.shape * net.columns
            first, end = net.first_bar[row + layer.first_column], net.first_bar[row + layer.end_column]
            for number in range(first, end):
                bar = net.bars[number]
                widened = buffer * bar.buffered
                depth = lesser(apart - (bar.low - widened), (bar.high + widened) - apart)
                cost = if_positive(depth, weight * (depth + clash))
                store(pad.column_costs, bar.column * LANES, load(pad.column_costs, bar.column * LANES) + cost)
            work += 6 + end - first
    state.work += work + 4 * near


@inlined
def _missed_by(walk: Walk, rule: Records, gap: int, lanes: Vector) -> Vector:
    """How far a rule is missed where its other comes `gap` and each lane after its event."""
    period = walk.state[0].span if walk.state[0].period else 0
    late = lanes + (gap + rule.laps * period - rule.least)
    room = min(rule.most - rule.least, FAR)
    if rule.wraps:
        lap = period if period else HOUR_S
        laps = floor((late - room / 2) * (1 / lap) + 0.5)
        late -= (laps if period else greater(laps, 0)) * lap
    return greater(0 - late, late - room)


@inlined
def _price_rules(net: Arrays, walk: Walk, train: int, move: Records, start: int, lanes: Vector) -> Vector:
    """A rule that another train keeps is no concern of this one's."""
    state, own, total = walk.state[0], walk.trains[train], filled(0)
    for link in walk.links[own.first_link : own.end_link]:
        for number in range(link.first_rule, link.end_rule if link.slot == move.slot else 0):
            rule, miss, is_tied = walk.rules[number], filled(FAR), False
            time = start + move.entry if rule.at_entry else start
            if link.is_first:
                for other in walk.others[rule.first_other : rule.end_other]:
                    if not walk.trains[other.train].lifted:
                        gap = rule_time(net, walk, other.train, other.slot, rule.at_entry) - time
                        miss, is_tied = lesser(miss, _missed_by(walk, rule, gap, 0 - lanes)), True
                state.work += 8 * (rule.end_other - rule.first_other)
            elif rule.train == NOBODY or not walk.trains[rule.train].lifted:
                is_partner = walk.trains[walk.others[rule.partner].train].lifted
                if is_partner or rule.miss:
                    gap = time - rule_time(net, walk, rule.train, rule.slot, rule.at_entry)
                    miss, is_tied = _missed_by(walk, rule, gap, lanes), True
                    if not is_partner:
                        miss = lesser(miss, rule.miss)
                    elif walk.others[rule.partner].train != train:
                        is_tied = False
            if is_tied:
                total += if_positive(miss, _RULE_PRICE * (1 + rule.weight * state.fade) * (miss + state.clash))
            state.work += 2
    return total


@inlined
def _price_stays(net: Arrays, pad: Scratch, layer: Records, apart: int, step: int, keeps_waits: bool) -> None:
    """From the cost of leaving each stay to that of coming to it. `apart` is between the two events' first times."""
    for number in range(layer.first_stay, layer.end_stay):
        stay, cost = net.stays[number], filled(BARRED)
        low = -((apart - stay.least) // step)
        high = max(low, (stay.most - apart) // step)  # a range narrower than the step is rounded
        if keeps_waits:
            low, high = 0, 0 if stay.least <= apart <= stay.most else -1
        low, high = max(low, 1 - LANES), min(high, LANES - 1) if stay.least <= stay.most else -LANES
        for shift in range(low, high + 1):
            cost = lesser(cost, load(pad.leaving, (3 * number + 1) * LANES + shift))
        store(pad.staying, number * LANES, cost)
        pad.shifts[number, 0], pad.shifts[number, 1] = low, high


@called
def _look(net: Arrays, walk: Walk, pad: Scratch, train: int, step: int, is_near: bool, keeps_waits: bool) -> None:
    """Price all ways at the times of `aims`. The cheapest, by the time of the first event, is left with stay 0."""
    state, own = walk.state[0], walk.trains[train]
    lanes, width = load(pad.noise, 0) * step, (LANES - 1) * step
    begin, end = 4 * FAR, -4 * FAR
    for event in range(own.events):
        layer, start = net.layers[own.first_layer + event], pad.aims[event].start
        begin, end = min(begin, start - layer.before), max(end, start + width + layer.after)
    near = list_near(walk, begin - state.buffer, end + state.buffer, False)
    _list_taken(walk, pad, train, near, is_near)
    state.looks += 1
    for event in range(own.events - 1, -1, -1):
        layer, aim = net.layers[own.first_layer + event], pad.aims[event]
        _price_columns(net, walk, pad, train, event, near, lanes, width, is_near)
        if event + 1 < own.events:
            _price_stays(net, pad, layer, pad.aims[event + 1].start - aim.start, step, keeps_waits)
        before = net.layers[own.first_layer + event - 1]
        for stay in range(before.first_stay if event else 0, before.end_stay if event else 1):
            store(pad.leaving, (3 * stay + 1) * LANES, filled(BARRED))
        time, ruled, slot, entry = lanes + (aim.start - pad.aims[0].start), filled(0), ANY, 0
        for number in range(layer.first_move, layer.end_move):
            move = net.moves[number]
            if own.first_link < own.end_link and (move.slot != slot or move.entry != entry):
                ruled, slot, entry = _price_rules(net, walk, train, move, aim.start, lanes), move.slot, move.entry
            cost = load(pad.column_costs, move.column * LANES) + load(pad.staying, move.target * LANES) + ruled
            cost += pad.move_prices[number] + state.noise * uniform(walk.random)
            rent = state.lateness * move.weight
            for place in range(move.first_close, move.end_mark):
                mark = net.marks[place]
                if place < move.first_open or place >= move.first_pass:
                    cost += _taken_until(pad, mark.cell, time + mark.end, True, state.clash)
                    rent += pad.cell_prices[mark.cell]
                if place >= move.first_open:
                    cost -= _taken_until(pad, mark.cell, time + mark.start, False, state.clash)
                    rent -= pad.cell_prices[mark.cell]
            cost += rent * time + state.lateness * (move.weight * pad.aims[0].start + move.constant)
            if not state.period:
                too_soon, too_late = (move.lead - aim.start) - lanes, lanes + (aim.start + move.tail - state.span)
                cost += _OUTSIDE * greater(greater(too_soon, too_late), 0)
            if aim.slot not in (ANY, move.slot) or aim.track not in (ANY, net.stays[move.target].track):
                cost = filled(BARRED)
            store(pad.move_costs, number * LANES, cost)
            leaving = (3 * move.source + 1) * LANES
            store(pad.leaving, leaving, lesser(cost, load(pad.leaving, leaving)))
            state.work += 8 + 8 * (move.end_mark - move.first_close)
        state.work += 60 + 15 * (layer.end_stay - layer.first_stay)


@inlined
def _follow(net: Arrays, pad: Scratch, own: Records, lane: int, step: int, moves: Records, times: Records) -> None:
    """Write down the last look's cheapest way from this lane."""
    stay = 0
    for event in range(own.events):
        layer, best, least = net.layers[own.first_layer + event], NOBODY, 0.0
        for number in range(layer.first_move, layer.end_move):
            cost = pad.move_costs[number * LANES + lane]
            if net.moves[number].source == stay and (best == NOBODY or cost < least):
                best, least = number, cost
        moves[event], times[event] = best, pad.aims[event].start + lane * step
        if event:
            wait = min(max(times[event] - times[event - 1], net.stays[stay].least), net.stays[stay].most)
            times[event] = times[event - 1] + wait
        stay = net.moves[best].target
        first, row = max(0, lane + pad.shifts[stay, 0]), (3 * stay + 1) * LANES
        lane, last = min(first, LANES - 1), min(LANES - 1, lane + pad.shifts[stay, 1])
        for other in range(first, last + 1):
            if pad.leaving[row + other] < pad.leaving[row + lane]:
                lane = other


@inlined
def _aim(walk: Walk, pad: Scratch, train: int, first: int, shares_waits: bool) -> None:
    for event in range(walk.trains[train].events):
        own_offset = walk.time[train, event] - walk.time[train, 0]
        pad.aims[event].start = first + (pad.aims[event].offset if shares_waits else own_offset)


@inlined
def _spacing(walk: Walk, service: Records, place: int) -> int:
    """From a service's first train to this one, where they are evenly spread."""
    state = walk.state[0]
    spread = state.period * place // (service.end_member - service.first_member)
    return int((spread if state.period else service.every * place) // state.step * state.step)


@inlined
def _try(
    net: Arrays, walk: Walk, pad: Scratch, train: int, group: int, time: int, step: int, afresh: bool, known: float
) -> float:
    """Look about this time, and move there if it costs less than `known`. Returns the lesser cost.

    The service numbered `group` moves with the train, unless that is 0.
    """
    state, service, together = walk.state[0], walk.services[group], group > 0
    same_dwell = walk.services[walk.trains[train].service].same_dwell > 0
    members = walk.members[service.first_member : service.end_member]
    count, own_place = len(members) if together else 1, 0
    for place in range(count):
        member = members[place] if together else train
        walk.trains[member].lifted = 1
        if member == train:
            own_place = place
    shift, lane = time - walk.time[train, 0], 0
    total = load(pad.noise, LANES + below(walk.random, len(pad.noise) - 2 * LANES)) * state.noise
    # The first turn adds up the trains' costs. In the second they take their places, each seeing those before it.
    for turn in range(2):
        for place in range(count):
            member = members[place] if together else train
            if turn == 0 or together:
                first = walk.time[member, 0] + shift
                if together and afresh:
                    first = time + _spacing(walk, service, place) - _spacing(walk, service, own_place)
                _aim(walk, pad, member, first - _MIDDLE * step, afresh or same_dwell)
                is_near = not afresh and walk.trains[member].rank != NOBODY
                _look(net, walk, pad, member, step, is_near, same_dwell or state.periods > 1)
                total += load(pad.leaving, LANES)
            if turn == 1:
                _follow(net, pad, walk.trains[member], lane, step, walk.move[member], walk.time[member])
                note_place(net, walk, member)
                walk.trains[member].lifted, walk.trains[member].due = 0, 1
        if turn == 0:
            store(pad.leaving, LANES, total)
            for other in range(LANES):
                if pad.leaving[LANES + other] < pad.leaving[LANES + lane]:
                    lane = other
            if pad.leaving[LANES + lane] >= known:
                break
            known = pad.leaving[LANES + lane]
    for place in range(count):
        member = members[place] if together else train
        walk.trains[member].lifted = walk.trains[member].rank == NOBODY
    return known


@inlined
def _copy_aims(net: Arrays, walk: Walk, pad: Scratch, train: int, service: Records) -> None:
    """The trains of a service must do as this one does, in all that they share."""
    for event in range(walk.trains[train].events):
        aim, move = pad.aims[event], net.moves[walk.move[train, event]]
        aim.offset = walk.time[train, event] - walk.time[train, 0]
        aim.slot = move.slot if service.same_dwell or service.one_platform or walk.state[0].periods > 1 else ANY
        aim.track = net.stays[move.target].track if service.one_platform else ANY


@inlined
def _draw_aims(net: Arrays, walk: Walk, pad: Scratch, train: int, step: int) -> None:
    """Waits that are mostly short, and any track."""
    own, offset = walk.trains[train], 0
    for event in range(own.events):
        aim, layer = pad.aims[event], net.layers[own.first_layer + event]
        aim.offset, aim.slot, aim.track = offset, ANY, ANY
        stay = net.stays[net.moves[layer.first_move + below(walk.random, layer.end_move - layer.first_move)].target]
        spare = int(_MIDDLE * uniform(walk.random) * uniform(walk.random)) // max(1, own.events - 1) * step
        offset += min(stay.least + spare, stay.most)


@inlined
def _jump(net: Arrays, walk: Walk, pad: Scratch, train: int, together: bool) -> int:
    """A time for the first event, anywhere in the day or where one of its rules would have it."""
    state, own = walk.state[0], walk.trains[train]
    time = below(walk.random, state.span if state.goal != SUM or not state.found else walk.time[train, 0] + 1)
    if own.first_link < own.end_link and uniform(walk.random) < _AIMED:
        link = walk.links[own.first_link + below(walk.random, own.end_link - own.first_link)]
        rule = walk.rules[link.first_rule + below(walk.random, link.end_rule - link.first_rule)]
        other = walk.others[rule.first_other + below(walk.random, rule.end_other - rule.first_other)]
        mate, slot = (other.train, other.slot) if link.is_first else (rule.train, rule.slot)
        moves_too = mate == train or (together and own.service and walk.trains[mate].service == own.service)
        if mate == NOBODY or not (walk.trains[mate].lifted or moves_too):
            room = min(rule.most - rule.least, max(0, state.span - max(0, rule.least)))
            gap = rule.least + below(walk.random, room + 1) - rule.laps * state.span
            if rule.wraps and not state.period:
                gap += HOUR_S * below(walk.random, 1 + state.span // HOUR_S)
            time = rule_time(net, walk, mate, slot, 0) + (-gap if link.is_first else gap) - pad.aims[link.slot].offset
    return time // state.step * state.step


@called
def place(net: Arrays, walk: Walk, pad: Scratch, train: int) -> None:
    """Look near the train, then at random places with a wider step, and last near the best with a fine one."""
    state, own = walk.state[0], walk.trains[train]
    service, is_new = walk.services[own.service], own.rank == NOBODY
    size = (service.end_member - service.first_member) // state.periods
    is_whole = size < 2 or is_new or uniform(walk.random) * size < _TOGETHER
    group = own.service if is_whole and own.service else own.twins
    wide = max(1, int(state.look_step * (0.5 + uniform(walk.random)) / state.unit)) * state.unit
    stays_put = service.is_rigid and not is_whole
    jumps = 1 if is_new else int(state.jumps + uniform(walk.random))
    if stays_put and (service.same_dwell or not group):
        jumps = 0
    cost = BARRED / 2
    for turn in range(1 if is_new else 0, jumps + (2 if wide > state.unit else 1)):
        afresh, time, step = 0 < turn <= jumps, walk.time[train, 0], wide
        if afresh:
            _draw_aims(net, walk, pad, train, wide)
            must_agree = service.same_dwell or service.one_platform or state.periods > 1
            if is_new or not (stays_put or (must_agree and group and uniform(walk.random) < 0.5)):
                time = _jump(net, walk, pad, train, is_whole)
            if must_agree and not is_whole:
                _copy_aims(net, walk, pad, train, service)
            if must_agree and group and (is_whole or not service.same_dwell):
                _propose(net, walk, pad, train, service, time, wide)
        else:
            _copy_aims(net, walk, pad, train, service)
            cost, step = BARRED / 2, max(1, wide // state.unit // (_FINER if turn else 2)) * state.unit
        cost = _try(net, walk, pad, train, group, time, step, afresh, cost)
        if own.rank == NOBODY:  # its waits found no way at this step
            return


@inlined
def _propose(net: Arrays, walk: Walk, pad: Scratch, train: int, service: Records, time: int, step: int) -> None:
    """What suits one train best is put to its whole service. The clock's row has room to write that down."""
    own, clock = walk.trains[train], len(walk.time) - 1
    _aim(walk, pad, train, time - _MIDDLE * step, True)
    was_lifted, own.lifted = own.lifted, 1
    _look(net, walk, pad, train, step, False, False)
    _follow(net, pad, own, _MIDDLE, step, walk.move[clock], walk.time[clock])
    own.lifted, walk.trains[clock].events = was_lifted, own.events
    _copy_aims(net, walk, pad, clock, service)
    walk.time[clock, 0] = 0
