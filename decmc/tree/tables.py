# mypy: disable-error-code="return-value, arg-type, assignment"
"""The plain transport's kernel: which rows go where, and the tables on their way down and up.

An agent's *list* has the rows of its subtree, with their counts. A table up follows that list. A
table down follows the list of its one receiver, or else the union of the children's, which they
are told when it changes. A list's *version* is the round in which it was made.

So that a codec loses little, a row of n entries travels times n^¼ on the way down, as an error in
it costs in proportion to n; and over √n on the way up, as a sum of n terms varies like that.
"""

from typing import Any, NamedTuple

import numpy as np

from decmc.kernels.closure import closure
from decmc.kernels.jit import inlined, lean
from decmc.kernels.layout import clear
from decmc.kernels.simd import clipped8, larger, load8, smaller, store_clipped
from decmc.kernels.views import between, move, stretch
from decmc.network.link.batch import DIFFERENCE, EXACT, UNCODED, Batch, add_part, records
from decmc.problem.arrays import Bytes, Floats, Ints
from decmc.tree.job import BEST, POOL, SUM
from decmc.tree.row_lists import COUNT, MOST_BYTES, ROW, read_list, write_list
from decmc.tree.state import DOWN, NOW, VERSION

RECEIVE, LAY_OUT, FORWARD, GATHER, COMBINE = range(5)
# A table down has the version of its receiver's list, or minus that of the union. It has 0 if the
# pass has no table, and BARE if the sender lacks it.
BARE = 2**31 - 1

# What an agent keeps. Its own rows, its list and its children's union have a row and a count in
# each cell. ABOVE and OWN_ABOVE have a place in the parent's table instead, for the list's rows
# and for the agent's own.
OWN, LIST, UNION, ABOVE, OWN_ABOVE, TABLE = range(6)
AGENT_SLOTS = 6
CHILDS_LIST, CHILDS_TERMS, CHILDS_SUMMARY = range(3)
LINK_SLOTS = 3
SLOT = records(
    *("start", "size", "room"),  # In the heap.
    "stream",  # One more than that of the channel, if the numbers are read from its copy.
    "version",
)
FORM = records(
    *("summary", "down", "up", "summaries", "terms", "exact"),  # See `job.Form`.
    *("header", "header_offset"),  # Its length, and where it lies in the batch.
    "most",  # The most words that one event can take, in the heap or in the batch.
)
# A pass in the making: where its summary and its table lie in the batch, and the table's rows.
ORDER = records("summary", "table", "rows")
HEADER_TAG, SUMMARY_TAG, LIST_TAG, X_TAG, TERMS_TAG = range(5)


class Tables(NamedTuple):
    """One thread's view. The last four are its own."""

    nodes: Any
    ties: Any
    events: Any
    orders: Any
    slots: Any
    introduces: Any  # For each agent, whether its children need to be told their union.
    heap: Floats
    cells: Ints  # The same, as pairs of int32.
    used: Ints  # Its words.
    batch: Batch
    numbers: Ints  # The batch's buffer as int32,
    data: Bytes  # and as bytes.
    streams: Any
    to_copies: int  # The words from the heap to the streams' copies.
    in_place: bool
    form: Any
    tags: Ints
    fourth_roots: Floats  # Of each count,
    inverse_roots: Floats  # and their inverses.
    where: Ints  # A number for each row; zero between uses.
    spare: Ints  # Cells.
    weights: Floats
    chunk: Floats  # What a job reads and writes: tables, then terms, then summaries.


@inlined
def _own(t: Tables, a: int, which: int) -> Any:
    return t.slots[AGENT_SLOTS * a + which]


@inlined
def _childs(t: Tables, e: int, which: int) -> Any:
    return t.slots[AGENT_SLOTS * len(t.nodes) + LINK_SLOTS * e + which]


@inlined
def _start(t: Tables, slot: Any) -> int:
    """Where a table lies, counted in words from the start of the heap."""
    return t.streams[slot.stream - 1].copy + t.to_copies if slot.stream else slot.start


@lean
def _resize(slot: Any, size: int, used: Ints) -> None:
    if size > slot.room:
        slot.start, slot.room = used[0], size + (size // 2 if slot.room else 0)
        used[0] += slot.room
    slot.size, slot.stream = size, 0


@lean
def _put(slot: Any, heap: Floats, used: Ints, cells: Ints, size: int) -> bool:
    """Keep the first of these cells. Returns whether they differ from what was there."""
    differs = size != slot.size
    for n in range(0 if differs else size):
        word = np.int64(cells[n, ROW]) | np.int64(cells[n, COUNT]) << 32
        differs |= np.float64(heap[slot.start + n]).view(np.int64) != word
    _resize(slot, size, used)
    move(heap, 8 * slot.start, cells, 0, 8 * size)
    return differs


@lean
def _mark(where: Ints, cells: Ints, is_on: bool) -> None:
    """Note one more than each row's place among the cells, or wipe that."""
    for n in range(len(cells)):
        where[np.uint64(cells[n, ROW])] = (n + 1) * is_on


@lean
def _look_up(where: Ints, listed: Ints, known: Ints, wanted: Ints, out: Ints) -> bool:
    """For each wanted row, its place among the `listed`; or, if there are any, those `known` cells.

    The count is the listed or the known one. Returns whether all were found.
    """
    _mark(where, listed, True)
    has_all = True
    for n in range(len(wanted)):
        place = where[np.uint64(wanted[n, ROW])] - 1
        if place < 0:
            has_all = False
        elif len(known):
            out[n, ROW], out[n, COUNT] = known[place, ROW], known[place, COUNT]
        else:
            out[n, ROW], out[n, COUNT] = place, listed[place, COUNT]
    _mark(where, listed, False)
    return has_all


@inlined
def _strides(rows: int, width: int) -> tuple[int, int]:
    """From row to row, and from column to column. A codec's runs lie along the longer axis."""
    return (1, rows) if rows >= width else (width, 1)


@inlined
def _four(first: int, width: int) -> tuple[int, int, int, int]:
    """The next columns, which one loop serves together."""
    last = width - 1
    return first, smaller(first + 1, last), smaller(first + 2, last), smaller(first + 3, last)


@inlined
def _gather(t: Tables, a: int, out: Floats, steps: tuple[int, int], places: Ints) -> None:
    """Some rows of the agent's table, each times its weight."""
    slot, width, weights = _own(t, a, TABLE), t.form[0].down, t.weights
    table = between(t.heap, _start(t, slot), _start(t, slot) + slot.size)
    down, across = _strides(len(table) // width, width)
    for first in range(0, width, 4):  # The last column stands in for any that are missing.
        k0, k1, k2, k3 = _four(first, width)
        for n in range(len(places)):
            row, at, weight = down * places[n, ROW], n * steps[0], weights[n]
            x0, x1 = table[np.uint64(row + k0 * across)], table[np.uint64(row + k1 * across)]
            x2, x3 = table[np.uint64(row + k2 * across)], table[np.uint64(row + k3 * across)]
            out[np.uint64(at + k0 * steps[1])], out[np.uint64(at + k1 * steps[1])] = (
                weight * x0,
                weight * x1,
            )
            out[np.uint64(at + k2 * steps[1])], out[np.uint64(at + k3 * steps[1])] = (
                weight * x2,
                weight * x3,
            )


@inlined
def _scale(out: Floats, numbers: Floats, weights: Floats) -> None:
    for n in range(0, len(out), 8):
        store_clipped(out, 0, n, clipped8(numbers, 0, n) * load8(weights, 0, n))


@lean
def _combine(out: Floats, at: int, step: int, other: Floats, width: int, how: int) -> None:
    """Join one row of an answer to the row that begins `at`."""
    first = 0
    if how == BEST:
        for k in range(width if other[0] > out[at] else 0):
            out[at + k * step] = other[k]
        return
    if how == POOL:  # Sums of squares would lose the data under a large offset.
        count, first = out[at] + other[0], 3
        share, gap = other[0] / count if count > 0 else 0.0, other[1] - out[at + step]
        share = smaller(larger(share, 0.0), 1.0)
        within = np.hypot(np.sqrt(1 - share) * out[at + 2 * step], np.sqrt(share) * other[2])
        out[at], out[at + 2 * step] = count, np.hypot(within, np.sqrt(share * (1 - share)) * gap)
        out[at + step] += share * gap
    if how == SUM:  # Such a row is a summary, whose numbers lie together.
        row = between(out, at, at + width)
        for k in range(0, width, 8):
            store_clipped(row, 0, k, clipped8(row, 0, k) + load8(other, 0, k))
        return
    for k in range(first, width):
        out[np.uint64(at + k * step)] += other[k]


@lean
def _scatter(
    out: Floats,
    terms: Floats,
    steps: tuple[int, int],
    form: Any,
    places: Ints,
    weights: Floats,
) -> None:
    """Join terms, each row times its weight, to some rows of a table."""
    down, across = _strides(len(out) // form.up, form.up)
    if form.terms != SUM:
        for n in range(len(places)):
            for k in range(form.up):
                weights[k] = terms[n * steps[0] + k * steps[1]]
            _combine(out, down * places[n, ROW], across, weights, form.up, form.terms)
        return
    for first in range(0, form.up, 4):  # All four are read before any is written.
        k0, k1, k2, k3 = _four(first, form.up)
        for n in range(len(places)):
            row, at, weight = down * places[n, ROW], n * steps[0], weights[n]
            to0, to1 = np.uint64(row + k0 * across), np.uint64(row + k1 * across)
            to2, to3 = np.uint64(row + k2 * across), np.uint64(row + k3 * across)
            x0 = out[to0] + weight * terms[np.uint64(at + k0 * steps[1])]
            x1 = out[to1] + weight * terms[np.uint64(at + k1 * steps[1])]
            x2 = out[to2] + weight * terms[np.uint64(at + k2 * steps[1])]
            x3 = out[to3] + weight * terms[np.uint64(at + k3 * steps[1])]
            out[to0], out[to1], out[to2], out[to3] = x0, x1, x2, x3


@inlined
def _receive(t: Tables, event: Any) -> None:
    a, e, is_down = event.agent, event.link, event.kind == DOWN
    node, tie, packet = t.nodes[a], t.ties[e], t.batch.packets[event.packet]
    version = np.int64(t.numbers[2 * t.batch.parts[packet.first_part].offset + VERSION])
    listed, own, told = _own(t, a, LIST), _own(t, a, OWN), -1
    is_new = event.stamp >= tie.kept
    for p in range(packet.first_part + 1, packet.last_part):
        part = t.batch.parts[p]
        if part.tag == t.tags[LIST_TAG]:
            told = read_list(
                between(t.data, 8 * part.offset, 8 * part.offset + part.length), t.spare
            )
        elif part.tag != t.tags[HEADER_TAG] and (is_down or is_new):
            which = CHILDS_SUMMARY if part.tag == t.tags[SUMMARY_TAG] else CHILDS_TERMS
            slot = _own(t, a, TABLE) if is_down else _childs(t, e, which)
            if t.in_place and part.stream >= 0:
                slot.stream, slot.size = part.stream + 1, part.length // 8
            else:
                _resize(slot, part.length // 8, t.used)
                move(t.heap, 8 * slot.start, t.batch.buffer, 8 * part.offset, part.length)
    if not is_down:
        if told >= 0 and version >= tie.version:
            node.changed |= version > tie.version
            _put(_childs(t, e, CHILDS_LIST), t.heap, t.used, t.spare, told)
            tie.version, tie.kept, t.introduces[a] = version, 0, True
        if version > tie.version:  # Its list was lost, so it is to join anew.
            tie.child, tie.owed, node.changed = 0, NOW, 1
        elif is_new and version == tie.version:
            tie.kept = event.stamp
        return
    if listed.version and version != node.mapped and (told >= 0 or version == listed.version):
        above, own_above = _own(t, a, ABOVE), _own(t, a, OWN_ABOVE)
        _resize(above, listed.size, t.used)
        _resize(own_above, own.size, t.used)
        theirs = between(t.spare, 0, told) if told >= 0 else stretch(t.cells, listed)
        none = between(theirs, 0, 0)
        has_all = _look_up(t.where, theirs, none, stretch(t.cells, listed), stretch(t.cells, above))
        _look_up(t.where, theirs, none, stretch(t.cells, own), stretch(t.cells, own_above))
        node.mapped = version * has_all
    node.usable = version == 0 or version == node.mapped
    node.relist |= not node.usable and version != BARE


@inlined
def _relist(t: Tables, a: int, now: int) -> None:
    """Make the children's union, and then the list, from the children's lists as they now are."""
    node, low, high = t.nodes[a], len(t.where), 0
    for which in (UNION, LIST):
        for e in range(node.first, node.last + 1):  # The last turn is for the agent's own rows.
            if e == node.last:
                slot = _own(t, a, OWN if which == LIST else UNION)
                size = slot.size * (which == LIST)
            else:
                slot, tie = _childs(t, e, CHILDS_LIST), t.ties[e]
                slot.version = tie.version
                size = slot.size * (tie.child != 0) * (tie.version != 0) * (which == UNION)
            for n in range(slot.start, slot.start + size):
                t.where[t.cells[n, ROW]] += t.cells[n, COUNT]
                low, high = smaller(low, t.cells[n, ROW]), larger(high, t.cells[n, ROW] + 1)
            if e == node.last and which == LIST and not _own(t, a, UNION).size:
                move(t.spare, 0, t.heap, 8 * slot.start, 8 * size)  # A leaf need not search.
                high = 0
        size = _own(t, a, OWN).size if which == LIST and not high else 0
        for row in range(low, high):
            t.spare[size, ROW], t.spare[size, COUNT] = row, t.where[row]
            size += t.where[row] > 0
        slot = _own(t, a, which)
        if _put(slot, t.heap, t.used, t.spare, size) or not slot.version:
            slot.version = now
            if which == UNION:
                t.introduces[a] = True
            else:
                node.relist, node.mapped = 1, 0
    _mark(t.where, stretch(t.cells, _own(t, a, LIST)), False)
    node.changed = 0


@inlined
def _lay_out(t: Tables, event: Any, order: Any, now: int) -> None:
    """Add a pass's parts to its packet. A root's total only gets room in the buffer."""
    a, batch, form, is_down = event.agent, t.batch, t.form[0], event.kind == DOWN
    node, used = t.nodes[a], batch.used[0]
    if not is_down and node.changed:
        _relist(t, a, now)
    slot, width, tells = _own(t, a, LIST), form.down if is_down else form.up, node.relist != 0
    version = slot.version
    if event.packet < 0:
        order.summary, order.table, order.rows = used.buffer, used.buffer + form.summary, slot.size
        used.buffer += form.summary + slot.size * width
        return
    packet = batch.packets[event.packet]
    if is_down:
        is_shared = packet.last > packet.first + 1
        slot = _own(t, a, UNION) if is_shared else _childs(t, event.link, CHILDS_LIST)
        version, tells = -slot.version if is_shared else slot.version, is_shared & t.introduces[a]
        if not (node.usable and version and (is_shared or version == t.ties[event.link].version)):
            version = BARE
        version *= width > 0
        width *= version != BARE
        tells &= width > 0
        t.introduces[a] &= not tells
    else:
        node.relist = 0
    batch.parts[used.parts] = batch.parts[packet.first_part]
    t.numbers[2 * batch.parts[used.parts].offset + VERSION] = version
    packet.first_part, used.parts = used.parts, used.parts + 1
    size, tag = (form.header, HEADER_TAG) if is_down else (form.summary, SUMMARY_TAG)
    order.summary = add_part(batch, packet, t.tags[tag], size, 0, 8 * size, EXACT)
    if is_down:  # All packets of a pass share one header.
        batch.parts[used.parts - 1].offset, used.buffer = form.header_offset, order.summary
    if tells:
        size = write_list(stretch(t.cells, slot), t.data, 8 * used.buffer) - 8 * used.buffer
        add_part(batch, packet, t.tags[LIST_TAG], size, 0, size, EXACT)
    order.rows, coding = slot.size * (width > 0), UNCODED if form.exact else DIFFERENCE
    if order.rows:
        tag = t.tags[X_TAG if is_down else TERMS_TAG]
        order.table = add_part(batch, packet, tag, slot.size, width, 8 * slot.size * width, coding)


@inlined
def _forward(t: Tables, event: Any, order: Any) -> None:
    a, packet, form = event.agent, t.batch.packets[event.packet], t.form[0]
    is_shared = packet.last > packet.first + 1
    wanted = stretch(
        t.cells, _own(t, a, UNION) if is_shared else _childs(t, event.link, CHILDS_LIST)
    )
    listed, above = stretch(t.cells, _own(t, a, LIST)), stretch(t.cells, _own(t, a, ABOVE))
    _look_up(t.where, listed, above, wanted, t.spare)
    for n in range(order.rows):
        weight = t.fourth_roots[wanted[n, COUNT]] * t.inverse_roots[t.spare[n, COUNT]]
        t.weights[n] = 1.0 if form.exact else weight
    out = between(t.batch.buffer, order.table, order.table + order.rows * form.down)
    _gather(t, a, out, _strides(order.rows, form.down), between(t.spare, 0, order.rows))


@inlined
def _sum_up(t: Tables, event: Any, order: Any, terms: int, rows: int, summary: int) -> None:
    """The agent's own answer, which lies in the chunk, and then its children's in id order."""
    a, form, buffer = event.agent, t.form[0], t.batch.buffer
    node, listed = t.nodes[a], stretch(t.cells, _own(t, a, LIST))
    out = between(buffer, order.table, order.table + order.rows * form.up)
    own = stretch(t.cells, _own(t, a, OWN))
    # Then its own terms fill the table, as a leaf's do.
    is_direct = node.usable and len(own) == len(listed) >= form.up and form.terms == SUM
    clear(between(out, 0, 0 if is_direct else len(out)))
    clear(between(buffer, order.summary, order.summary + form.summary))
    _mark(t.where, listed, True)
    for e in range(node.first - 1, node.last):
        if e < node.first:
            if not node.usable:
                continue
            theirs, steps = own, (1, rows)
            table, other = between(t.chunk, terms, terms), between(t.chunk, summary, summary)
        elif t.ties[e].child and t.ties[e].kept >= node.since:
            theirs, start = (
                stretch(t.cells, _childs(t, e, CHILDS_LIST)),
                _start(t, _childs(t, e, CHILDS_TERMS)),
            )
            table, steps = between(t.heap, start, start), _strides(len(theirs), form.up)
            other = stretch(t.heap, _childs(t, e, CHILDS_SUMMARY))
        else:
            continue
        _combine(buffer, order.summary, 1, other, form.summary, form.summaries)
        if not len(out):
            continue
        for n in range(len(theirs)):
            t.spare[n, ROW] = place = t.where[np.uint64(theirs[n, ROW])] - 1
            weight = t.fourth_roots[np.uint64(theirs[n, COUNT] if e >= node.first else 1)]
            weight *= t.inverse_roots[np.uint64(listed[place, COUNT] if event.packet >= 0 else 1)]
            t.weights[n] = 1.0 if form.exact else weight * weight
        if e < node.first and is_direct:
            for k in range(form.up):
                column = between(out, k * len(own), (k + 1) * len(own))
                _scale(column, between(table, k * rows, k * rows + len(own)), t.weights)
        else:
            _scatter(out, table, steps, form, between(t.spare, 0, len(theirs)), t.weights)
    _mark(t.where, listed, False)


@closure
def tables(t: Tables, what: int, first: int, last: int, given: int) -> int:
    """One stage for some events of one pass. It returns the first for which it lacks room.

    LAY_OUT is `given` the round. GATHER and COMBINE are given the rows in the chunk: those of the
    agents that can answer.
    """
    form, used, rows, agents = t.form[0], t.batch.used[0], 0, 0
    for n in range(first, last):
        event, order = t.events[n], t.orders[n]
        if what <= LAY_OUT and t.used[0] + form.most > len(t.heap):
            return n
        if what == RECEIVE:
            _receive(t, event)
        elif what == LAY_OUT:
            if used.buffer + form.most + MOST_BYTES > len(t.batch.buffer):
                return n
            _lay_out(t, event, order, given)
        elif what == FORWARD and order.rows:
            _forward(t, event, order)
        elif what == COMBINE:
            summary = (form.down + form.up) * given + agents * form.summary
            _sum_up(t, event, order, form.down * given + rows, given, summary)
        if what >= GATHER and t.nodes[event.agent].usable:
            places = stretch(t.cells, _own(t, event.agent, OWN_ABOVE))
            if what == GATHER and len(places):
                for k in range(len(places)):
                    t.weights[k] = 1.0 if form.exact else t.inverse_roots[places[k, COUNT]]
                _gather(t, event.agent, between(t.chunk, rows, rows), (1, given), places)
            rows, agents = rows + _own(t, event.agent, OWN).size, agents + 1
    return last
