"""The plain transport: a job's tables travel through the codec, and parents can read them.

A parent keeps each child's last answer, which stands in for it when it is late.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from decmc.kernels.jit import in_threads
from decmc.network.link.batch import Pool, spans
from decmc.network.link.messages import Inbox, part_view, tag_of
from decmc.problem.arrays import Floats, Ints, starts_of
from decmc.tree import tables as kernel
from decmc.tree.job import Answer, Form, Job, Parts, Query, Stamp, Total
from decmc.tree.state import DOWN, EVENT, UP
from decmc.tree.tables import ABOVE, AGENT_SLOTS, LINK_SLOTS, LIST, OWN, OWN_ABOVE, TABLE
from decmc.tree.transport import PASS, WORD, Next, Transport, by_stamp, down_weights

_CHUNK = 1 << 17  # Numbers that a job answers at once. They are to stay in the cache.
_PARTS = (
    *(("header", "<f8", 1), ("summary", "<f8", 1), ("list", "|u1", 1)),
    *(("X", "<f8", 2), ("terms", "<f8", 2)),
)


class _Worker:
    """A thread's scratch arrays, and the kernel as it is bound to them."""

    def __init__(self, height: int) -> None:
        self.where, self.spare = np.zeros(height, np.int64), np.zeros((height + 1, 2), np.int32)
        self.weights, self.chunk = np.zeros(height + 64), np.zeros(0)
        self.binding: Any = None
        self.kernel: Any = None


class Plain(Transport):
    tables = True

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job, self.enough = job, job.enough

    def connect(self, nodes: Any, ties: Any, threads: int) -> None:
        super().connect(nodes, ties, threads)
        job, agents = self.job, len(nodes)
        self._slots = np.zeros(AGENT_SLOTS * agents + LINK_SLOTS * len(ties), kernel.SLOT)
        self._own = self._slots[: AGENT_SLOTS * agents].reshape(agents, AGENT_SLOTS)
        self._introduces, self._used = np.zeros(agents, bool), np.array([len(job.rows.rows)])
        # Memory that stays untouched costs nothing, whereas growing takes a copy.
        self._heap, self._sizes = np.zeros(16 * len(job.rows.rows) + 64), np.diff(job.rows.starts)
        self._heap.view(np.int32).reshape(-1, 2)[: self._used[0]] = np.c_[job.rows[1:]]
        self._own["start"][:, OWN] = job.rows.starts[:-1]
        self._own["size"][:, OWN] = self._own["room"][:, OWN] = self._sizes
        self._events, self._orders = np.zeros(16, EVENT), np.zeros(16, kernel.ORDER)
        self._form, self._tags = np.zeros(1, kernel.FORM), np.array([tag_of(*p) for p in _PARTS])
        roots = down_weights(np.arange(job.most + 2).clip(1)).ravel()
        self._roots = roots, 1 / roots
        self._widest = 0
        self._idle, self._version, self._in_place = [_Worker(job.height)], 0, False

    def compile(self, inbox: Inbox) -> None:
        self._pool, self._in_place = inbox.pool, inbox.in_place
        self._bound(self._idle[0]).compile()

    def take(self, events: Any, inbox: Inbox) -> None:
        self._pool, self._in_place = (pool := inbox.pool), inbox.in_place
        for stamp, some in by_stamp(events[events["kind"] == DOWN]):
            if stamp not in self.known:
                header = pool.tables["packets"]["first_part"][some["packet"][0]] + 1
                self.known[stamp] = {"header": part_view(pool, header)[1].copy()}
        packets = pool.tables["packets"][events["packet"]]
        longest = pool.tables["parts"]["length"][spans(packets["first_part"], packets["last_part"])]
        self._form["most"] = longest.max() // 2 + 4 * self.job.height + 8
        self._in_turn(kernel.RECEIVE, 0, self._list(events))

    def write(self, events: Any, pool: Pool, now: int) -> None:
        self._pool = pool
        pool.reserve(parts=4 * len(events))
        for stamp, some in by_stamp(events[events["kind"] == DOWN]):
            header, count = self.known[stamp]["header"], self._list(some)
            form = self._take_form(header)
            self._form["header_offset"] = pool.count("buffer")
            pool.append("buffer", len(header))[:] = header
            self._in_turn(kernel.LAY_OUT, now, count)
            if form.down:
                work = 4.0 * form.down * self._orders["rows"][:count]
                in_threads(self._forward, np.arange(count), work, self.threads)
        for stamp, some in by_stamp(events[events["kind"] == UP]):
            self._answer(some, stamp, now)

    def ask(self, root: int, is_first: bool, has_total: bool, pool: Pool, now: int) -> Next:
        self._pool, node, total = pool, self.nodes[root], None
        if is_first:
            self.job.depose(root)
        if has_total:
            total = self._total(root, (int(node["stamp"]), int(node["id"])), now)
        asked, stamp = self.job.ask(root, total, now), (now, int(node["id"]))
        work = 4 * total.terms.size * total.terms.shape[1] if total else 0
        if not isinstance(asked, Query):
            self.known[stamp] = asked.parts
            self.hear(np.array([root]), asked.parts, stamp)
            return Next(WORD, work=work)
        self.known[stamp], node["usable"] = {"header": asked.header.copy()}, 1
        if asked.table is not None:
            self._hold(root, asked.table, self.job.form(asked.header))
        return Next(PASS, asked.continues, work)

    def hear(self, agents: Ints, word: Parts, stamp: Stamp) -> None:
        self.job.hear(agents, word, stamp)

    def subtree_rows(self) -> Ints:
        return self._own["size"][:, LIST].copy()

    def save(self) -> tuple[dict[str, Any], dict[str, Any]]:
        contents = np.full(len(self._slots), b"", object)
        for at in np.flatnonzero(self._slots["size"]).tolist():
            contents[at] = self._words(self._slots[at]).tobytes()
        cut, found = self._own.size, []
        for rows, width in ((slice(cut), AGENT_SLOTS), (slice(cut, None), LINK_SLOTS)):
            kept = {f"slot {k}": contents[rows][k::width] for k in range(width)}
            found.append(kept | {"versions": self._slots["version"][rows].reshape(-1, width)})
        return found[0] | {"introduces": self._introduces}, found[1]

    def load(self, by_agent: dict[str, Any], by_link: dict[str, Any]) -> None:
        self._introduces[:], cut = by_agent["introduces"], self._own.size
        for slots, saved in ((self._slots[:cut], by_agent), (self._slots[cut:], by_link)):
            slots["version"], width = saved["versions"].ravel(), saved["versions"].shape[1]
            for k in range(width):
                for at, packed in enumerate(saved[f"slot {k}"]):
                    if packed:
                        self._keep(slots[at * width + k], np.frombuffer(packed))

    def _take_form(self, header: Floats) -> Form:
        form = self.job.form(header)
        most = self.job.height * (max(form.down, form.up) + 6) + form.summary + len(header) + 8
        if (width := max(form.down, form.up)) > self._widest:  # About what a shallow tree takes.
            self._widest, own = width, len(self.job.rows.rows) * width
            self._pool.reserve(copies=3 * own, buffer=own)
        self._form[0] = *form, len(header), 0, most
        return form

    def _list(self, events: Any) -> int:
        """Make these the events that the kernel works on."""
        if len(events) > len(self._events):
            self._events, self._orders = (
                np.zeros(2 * len(events), k) for k in (EVENT, kernel.ORDER)
            )
            self._version += 1
        self._events[: len(events)] = events
        return len(events)

    def _bound(self, worker: _Worker) -> Any:
        pool = self._pool
        if worker.binding != (binding := (self._version, pool.version, self._in_place)):
            heap, buffer = self._heap, pool.tables["buffer"]
            state = kernel.Tables(
                nodes=self.nodes,
                ties=self.ties,
                events=self._events,
                orders=self._orders,
                slots=self._slots,
                introduces=self._introduces,
                heap=heap,
                cells=heap.view(np.int32).reshape(-1, 2),
                used=self._used,
                batch=pool.batch,
                numbers=buffer.view(np.int32),
                data=buffer.view(np.uint8),
                streams=pool.tables["streams"],
                to_copies=(pool.tables["copies"].ctypes.data - heap.ctypes.data) // 8,
                in_place=self._in_place,
                form=self._form,
                tags=self._tags,
                fourth_roots=self._roots[0],
                inverse_roots=self._roots[1],
                where=worker.where,
                spare=worker.spare,
                weights=worker.weights,
                chunk=worker.chunk,
            )
            worker.kernel, worker.binding = kernel.tables(state), binding
        return worker.kernel

    def _in_turn(self, stage: int, now: int, count: int) -> None:
        """A stage that takes room, of which it is given more as it needs it."""
        done, most = 0, self._form["most"].item()
        while (done := self._bound(self._idle[0])(stage, done, count, now)) < count:
            self._reserve(most)
            if stage == kernel.LAY_OUT:
                self._pool.reserve(buffer=2 * most + 16)

    def _reserve(self, words: int) -> None:
        if (needed := self._used.item() + words) > len(self._heap):
            kept, self._heap = self._heap[: self._used.item()], np.zeros(4 * needed)
            self._heap[: len(kept)], self._version = kept, self._version + 1

    def _borrow(self) -> _Worker:
        try:
            return self._idle.pop()
        except IndexError:
            return _Worker(self.job.height)

    def _forward(self, some: Ints) -> None:
        worker = self._borrow()
        self._bound(worker).without_gil(kernel.FORWARD, some[0], some[-1] + 1)
        self._idle.append(worker)

    def _answer(self, events: Any, stamp: Stamp, now: int) -> None:
        """Have the job answer for these agents, and sum up. Siblings share a table and a thread."""
        header, nodes = self.known[stamp]["header"], self.nodes
        count = self._list(
            events[np.argsort(self.ties["neighbour"][events["link"]], kind="stable")]
            if len(events) > 1
            else events
        )
        form, agents = self._take_form(header), self._events["agent"][:count]
        self._in_turn(kernel.LAY_OUT, now, count)
        rows = (self._sizes[agents] + 1) * nodes["usable"][agents]
        sizes = rows * (form.down + form.up) + form.summary
        work = nodes["cost"][agents] + 8.0 * form.up * self._orders["rows"][:count]
        arguments = starts_of(sizes), form, self.job.answerer(header, stamp)
        in_threads(self._answer_some, np.arange(count), work, self.threads, *arguments)

    def _answer_some(self, some: Ints, starts: Ints, form: Form, answer: Answer) -> None:
        worker, begin, end = self._borrow(), int(some[0]), int(some[-1]) + 1
        cuts = starts.searchsorted(np.arange(starts[begin], starts[end], _CHUNK)).tolist()
        for first, last in pairwise(dict.fromkeys([begin, *cuts, end])):
            agents = self._events["agent"][first:last]
            agents = agents[self.nodes["usable"][agents] > 0]
            rows = int(self._sizes[agents].sum())
            down, up = form.down * rows, (form.down + form.up) * rows
            if (size := up + len(agents) * form.summary) > len(worker.chunk):
                worker.chunk, worker.binding = np.zeros(2 * size + 8), None
            chunk, run = worker.chunk, self._bound(worker).without_gil
            if form.down:
                run(kernel.GATHER, first, last, rows)
            chunk[down:size] = 0.0
            if len(agents):
                tables, terms = chunk[:down], chunk[down:up].reshape(form.up, rows)
                summaries = chunk[up:size].reshape(len(agents), form.summary)
                answer(agents, tables.reshape(form.down, rows), summaries, terms)
            run(kernel.COMBINE, first, last, rows)
        self._idle.append(worker)

    def _total(self, root: int, stamp: Stamp, now: int) -> Total:
        self._answer(np.array([(root, 0, -1, UP, *stamp)], EVENT), stamp, now)
        form, (summary, table, rows) = (
            self.job.form(self.known[stamp]["header"]),
            self._orders.item(0),
        )
        buffer, node = self._pool.tables["buffer"], self.nodes[root]
        terms = buffer[table : table + rows * form.up]
        terms = terms.reshape(form.up, rows).T if rows >= form.up else terms.reshape(rows, form.up)
        listed = self._cells(root, LIST).T.astype(np.int64)
        found = buffer[summary:table].copy(), terms.copy()
        members, fresh, height = (int(node[name]) for name in ("members", "fresh", "height"))
        return Total(listed[0], listed[1], *found, members, fresh / members, height)

    def _hold(self, root: int, table: Floats, form: Form) -> None:
        """Keep a root's table as if a parent had sent it."""
        listed, slots = self._cells(root, LIST).copy(), self._own[root]
        sent = table if form.exact else table * down_weights(listed[:, 1])
        self._keep(slots[TABLE], (sent.T if len(sent) >= form.down else sent).ravel())
        own = listed[:, 0].searchsorted(self._cells(root, OWN)[:, 0])
        listed[:, 0] = np.arange(len(listed))
        for which, cells in ((ABOVE, listed), (OWN_ABOVE, listed[own])):
            self._keep(slots[which], cells.reshape(-1).view(float))

    def _cells(self, agent: int, which: int) -> Ints:
        return self._words(self._own[agent, which]).view(np.int32).reshape(-1, 2)

    def _words(self, slot: Any) -> Floats:
        start, size, _, stream, _ = slot.item()
        if not stream:
            return self._heap[start : start + size]
        return self._pool.tables["copies"][self._pool.tables["streams"]["copy"][stream - 1] :][
            :size
        ]

    def _keep(self, slot: Any, words: Floats) -> None:
        if len(words) > slot["room"]:
            slot["room"] = len(words) + (len(words) // 2 if slot["room"] else 0)
            self._reserve(slot["room"])
            slot["start"] = self._used[0]
            self._used += slot["room"]
        slot["size"], slot["stream"] = len(words), 0
        self._words(slot).view(np.int64)[:] = words.view(np.int64)
