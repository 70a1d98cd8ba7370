"""A host's part of the tree: the protocol's kernel between the channel and a transport."""

from typing import Any

import numpy as np

from decmc.network.link.batch import NEVER, Pool, records
from decmc.network.link.messages import Inbox, tag_of
from decmc.network.link.packets import PacketSource
from decmc.network.link.state import LinkState
from decmc.problem.arrays import Floats, Ints
from decmc.store import nested
from decmc.tree import state, transport
from decmc.tree.protocol import DECIDE, HEAR, MOST_NUMBERS, SPEAK, protocol
from decmc.tree.state import ARRIVED, EVENT, FINISHED, IDLE, MEMBER, NODE, PAUSED, TIE
from decmc.tree.transport import Transport

TRIES = 120
# The rounds that a pass allows for each hop. The root raises them while few answers come in time.
_MOST_SLACK = 1 << 10
_FEW, _MOST = 0.7, 0.9


class TreeService:
    """For the agents with these `ids`, whose links begin at `starts` and lead to `neighbours`.

    `costs` are each one's multiplications in an answer. With `asleep`, no agent stands for
    election until it is `roused`.
    """

    def __init__(
        self,
        carrier: Transport,
        links: LinkState,
        ids: Ints,
        starts: Ints,
        neighbours: Ints,
        costs: Floats,
        *,
        tries: int = TRIES,
        sink: int | None = None,
        together: bool = True,
        threads: int = 1,
        asleep: bool = False,
    ) -> None:
        self.transport, self._links, self._together = carrier, links, together
        self.nodes, self.ties = nodes, ties = (
            np.zeros(len(ids), NODE),
            np.zeros(len(neighbours), TIE),
        )
        nodes["id"], nodes["first"], nodes["last"], ties["neighbour"] = (
            ids,
            starts[:-1],
            starts[1:],
            neighbours,
        )
        nodes["patience"], nodes["waits"], nodes["enough"] = tries, carrier.waits, carrier.enough
        nodes["cost"], nodes["is_sink"], nodes["beacon"] = costs, ids == sink, NEVER
        nodes["parent"] = nodes["lost_root"] = nodes["token"] = -1
        # Low ids stand first, so that most agents hear of a candidate before they become one.
        first = 1 + 4 * np.frexp(ids)[1]
        nodes["timer"] = (
            NEVER if asleep else first if sink is None else np.where(ids == sink, 1, tries + first)
        )
        self._alarms, self._work = nodes["timer"].copy(), np.zeros(len(ids), np.int64)
        self._chosen, self._roots = np.zeros((2, len(ids)), np.int64)
        self._events, self._counts = np.zeros(16, EVENT), np.zeros(1, records("events", "roots"))
        self._binding: Any = None
        self._inbox: Any = None
        carrier.connect(nodes, ties, threads)
        self.source = PacketSource(
            self._write, self._alarms, self._work, True, costs, carrier.tables, threads
        )

    @property
    def finished(self) -> Any:
        """Which agents have heard the word, and have no objection."""
        nodes = self.nodes
        return (nodes["phase"] == FINISHED) & (nodes["role"] == MEMBER) & (nodes["objects"] == 0)

    @property
    def is_at_rest(self) -> Any:
        """Which agents have finished, or have not been roused."""
        return self.finished | ((self.nodes["epoch"] == 0) & (self.nodes["timer"] == NEVER))

    def shape(self) -> dict[str, Ints]:
        """Each agent's `parent`, or -1, its `depth`, its `root`, and its `last_pass`."""
        parents = np.append(self.ties["neighbour"], -1)[self.nodes["parent"]]
        roots = np.where(self.nodes["epoch"] > 0, self.nodes["root"], self.nodes["id"])
        return {
            "parent": parents,
            "depth": self.nodes["depth"].copy(),
            "root": roots,
            "last_pass": self.nodes["stamp"].copy(),
        }

    def step(self, inbox: Inbox, agents: Ints) -> None:
        self._inbox, pool, carrier = inbox, inbox.pool, self.transport
        if self._binding is None:
            carrier.compile(inbox)
        events = self._run(HEAR, agents, pool.count("entries"))
        if len(events):
            is_word = events["kind"] == state.WORD
            if not is_word.all():
                carrier.take(events[~is_word], inbox)
            carrier.take_words(events[is_word], pool)
        self._run(DECIDE, agents)
        if count := self._counts["roots"].item():
            for root in (roots := self._roots[:count].copy()).tolist():
                self._ask(root, pool)
            self._run(DECIDE, roots)
        if len(carrier.known) > 8 and self._links.round % 16 == 0:
            carrier.forget()

    def rouse(self, agents: Ints) -> None:
        """Have those of these agents stand for election that have not heard of one."""
        agents = agents[self.nodes["timer"][agents] == NEVER]
        agents = agents[self.nodes["epoch"][agents] == 0]
        self.nodes["timer"][agents] = self._alarms[agents] = self._links.round + 1

    def save(self) -> dict[str, dict[str, Any]]:
        """Arrays by what their first axis counts. Links are kept as the agent numbers them."""
        by_agent, by_link = self.transport.save()
        self.transport.forget()
        nodes = self.nodes.copy()
        nodes["parent"] -= nodes["first"] * (nodes["parent"] >= 0)
        by_agent |= {
            name: nodes[name] for name in NODE.names or () if name not in ("first", "last")
        }
        by_link |= {name: self.ties[name] for name in TIE.names or ()}
        known = {
            f"pass {round_} {root}": np.frombuffer(nested.dump(parts), np.uint8)
            for (round_, root), parts in self.transport.known.items()
        }
        by_agent |= {"alarms": self._alarms, "work": self._work}
        return {"agent": by_agent, "link": by_link, "whole": known}

    def load(self, saved: dict[str, dict[str, Any]]) -> None:
        by_agent, by_link, nodes = saved["agent"], saved["link"], self.nodes
        for table, arrays in ((nodes, by_agent), (self.ties, by_link)):
            for name in arrays.keys() & set(table.dtype.names or ()):
                table[name] = arrays[name]
        nodes["parent"] += nodes["first"] * (nodes["parent"] >= 0)
        self._alarms[:], self._work[:] = by_agent["alarms"], by_agent["work"]
        for name, packed in saved["whole"].items():
            if name.startswith("pass "):
                _, round_, root = name.split()
                self.transport.known[int(round_), int(root)] = nested.load(packed.tobytes())
        self.transport.load(by_agent, by_link)

    def _ask(self, root: int, pool: Pool) -> None:
        node, now = self.nodes[root], self._links.round
        # A word that is about to be repeated for a new child would go out with the next stamp.
        self.ties["send"][node["first"] : node["last"]] &= ~(1 << state.WORD)
        has_total = node["phase"] == IDLE and node["stamp"] > 0
        asked = self.transport.ask(root, not node["stamp"], has_total, pool, now)
        self._work[root] += asked.work
        if has_total and (fresh := node["fresh"] / node["members"]) < _FEW:
            node["slack"] += 1 + node["slack"] // 2
        elif has_total and fresh > _MOST:
            node["slack"] -= 1 + node["slack"] // 8
        node["slack"] = min(max(node["slack"], state.LEAST_SLACK), _MOST_SLACK)
        if node["slack"] > state.LEAST_SLACK:
            node["patience"] = max(node["patience"], state.PATIENCE_BY_SLACK * node["slack"])
        strength, node["objects"] = int(node["members"]).bit_length(), 0
        if not (node["is_sink"] or node["rank"] - 1 <= strength <= node["rank"]):
            node["rank"] = strength
        if asked.kind == transport.PAUSE:
            node["phase"], node["timer"] = PAUSED, now + 2 * node["patience"]
            return
        node["stamp"], node["timer"], node["due"] = now, NEVER, NEVER
        node["phase"] = ARRIVED if asked.kind == transport.PASS else FINISHED
        node["since"] = node["since"] if asked.continues else now
        if asked.kind == transport.PASS and not node["waits"]:
            node["due"] = now + 2 * (node["height"] + 1) * node["slack"]

    def _write(self, agents: Ints, pool: Pool) -> None:
        nodes = self.nodes
        agents = agents[nodes["send"][agents] != 0]
        if not len(agents):
            return
        links = int((nodes["last"][agents] - nodes["first"][agents]).sum())
        packets = 8 * len(agents) + links * (not self._together)
        pool.reserve(
            packets=packets, parts=packets, transmissions=6 * links, buffer=MOST_NUMBERS * packets
        )
        events = self._run(SPEAK, agents, packets)
        if len(events):
            is_word = events["kind"] == state.WORD
            self.transport.write_words(events[is_word], pool)
            self.transport.write(events[~is_word], pool, self._links.round)

    def _run(self, stage: int, agents: Ints, events: int = 0) -> Any:
        """Returns the stage's events, of which there are at most so many."""
        inbox, pool = self._inbox, self._inbox.pool
        if events > len(self._events):
            self._events, self._binding = np.zeros(2 * events, EVENT), None
        if self._binding != pool.version:
            tree = state.Tree(
                nodes=self.nodes,
                ties=self.ties,
                alarms=self._alarms,
                work=self._work,
                batch=pool.batch,
                numbers=pool.tables["buffer"].view(np.int32),
                entries=pool.tables["entries"],
                first=inbox.first,
                last=inbox.last,
                chosen=self._chosen,
                events=self._events,
                roots=self._roots,
                counts=self._counts,
                control_tag=tag_of("tree", "<i4", 1),
                pass_tag=tag_of("pass", "<i4", 1),
                together=self._together,
            )
            self._kernel, self._binding = protocol(tree), pool.version
        self._chosen[: len(agents)] = agents
        self._kernel(stage, self._links.round, len(agents))
        return self._events[: self._counts["events"].item()]
