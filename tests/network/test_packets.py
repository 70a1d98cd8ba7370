"""Random protocols on random networks, against an independent count of their bytes."""

import math
from collections import Counter, defaultdict

import networkx as nx
import numpy as np
import pytest

import decmc
from decmc.network.link.messages import Packet, write_packets
from decmc.network.link.packets import PacketChannel, PacketSource
from tests.audits.support import transcript_of
from tests.network import protocols
from tests.network.protocols import Scripted, script
from tests.support import SMALL, assert_identical, local_host

ROUNDS, AGENTS = 14, 6
CODECS = ["float64", "float32", "quantize:bits=3", "quantize:bits=12", "topk:fraction=0.3"]
FAULTS = {
    "loss": "0.35,length=3",
    "outage": 0.2,
    "sleep": 0.2,
    "crash": ["1@4-9", "4@11"],
    "delay": 3,
    "deadline": 2.0,
}


def case(seed):
    """A run's keywords, and its graph in each round."""
    random = np.random.default_rng(seed)
    directed, count = seed % 3 == 1, 3 if seed % 4 >= 2 else 1
    graphs = [nx.gnp_random_graph(AGENTS, 0.3, 9 * seed + k, directed) for k in range(count)]
    nx.add_cycle(graphs[0], range(AGENTS))
    faults = {name: value for name, value in FAULTS.items() if random.random() < 0.4}
    keywords = {
        "method": Scripted(seed),
        "topology": graphs if count > 1 else graphs[0],
        "directed": directed,
        "codec": CODECS[seed % 5],
        "jitter": 1.0,
        "packet_size": 50,
        "packet_overhead": 3,
        "seed": seed,
        "tol": 0,
    }
    return keywords | faults, graphs


def coded_bytes(codec, shape):
    """The manual's table, for each run along the longest axis."""
    n, option = max(shape, default=1), float(codec.partition("=")[2] or 0)
    each = {
        "float64": 8 * n,
        "float32": 4 * n,
        "quantize": 4 + math.ceil(n * option / 8),
        "topk": math.ceil(round(n * option, 9)) * (5 if n <= 256 else 6),
    }
    return each[codec.partition(":")[0]] * math.prod(shape) // n


def sizes_of(codec, parts):
    """A message's bytes; and for each part that is a difference, its own and the whole copy's."""
    total, differences = 0, {}
    for name, part in parts.items():
        values = np.asarray(getattr(part, "values", part))
        size = values.nbytes
        if values.dtype.kind == "f" and values.size:
            size = coded_bytes("float64" if getattr(part, "exact", False) else codec, values.shape)
            if codec != "float64" and not isinstance(part, decmc.Whole):
                differences[name, values.shape] = size, 8 * values.size
        total += size + 8 + sum(1 if length < 128 else 2 for length in values.shape)
    return total, differences


def recount(seed, codec, graphs, spoke, heard):
    """Bytes by link and by agent. `heard(round, sender, receiver)` is the link's fate."""
    unicast, broadcast, owed, misses = Counter(), Counter(), Counter(), Counter()
    for round_, agent in sorted(spoke):
        neighbours = tuple(sorted(graphs[(round_ - 1) % len(graphs)][agent]))
        before, on_link = misses.copy(), set()  # What is on the link now needs no repair.
        for address, parts in script(seed, agent, round_, neighbours).items():
            route = (address,) if isinstance(address, int) else address
            audience = neighbours if address is decmc.EVERYONE else route
            size, differences = sizes_of(codec, parts)
            most = 0
            for other in range(AGENTS if audience else 0):
                keys = {(agent, other, route, *key): each for key, each in differences.items()}
                given_up, healed = before[agent, other] >= 4, False
                if other in audience:
                    repairs = sum(
                        max(0, min(owed[k], whole - n))
                        for k, (n, whole) in keys.items()
                        if k not in on_link
                    )
                    unicast[agent, other] += size + repairs * (not given_up)
                    most = max(most, size + repairs * (not given_up))
                    arrived = heard(round_, agent, other)
                    misses[agent, other] = 0 if arrived else misses[agent, other] + 1
                    if not (given_up and any(owed[key] for key in keys.keys() - on_link)):
                        healed, on_link = arrived, on_link | keys.keys()
                for key, (n, _) in keys.items():
                    owed[key] = 0 if healed else owed[key] + n
            broadcast[agent] += most
    return unicast, broadcast


class Probe(Scripted):
    """Says one whole number to everyone, which shows who was awake and which links worked."""

    def send(self, agent, state):
        self.spoke.add((agent.round, agent.id))
        return {decmc.EVERYONE: {"n": 1}}


@pytest.mark.parametrize("seed", range(40))
def test_the_ledger_equals_an_independent_count_and_nothing_arrives_twice(seed):
    keywords, graphs = case(seed)
    shared = {"max_rounds": ROUNDS, "record_messages": True}
    Probe.spoke = set()
    probe = decmc.run(SMALL, **keywords | {"method": Probe()}, **shared)
    fates = {sent[:3]: sent.arrival for sent in transcript_of(probe).packets()}
    protocols.HEARD.clear()
    result = decmc.run(SMALL, **keywords, **shared)

    unicast, broadcast = recount(seed, keywords["codec"], graphs, Probe.spoke, lambda *k: fates[k])
    links = result.links.set_index(["sender", "receiver"])["bytes_unicast"]
    assert links[links > 0].to_dict() == dict(unicast) != {}
    assert result.agents["bytes_broadcast"].tolist() == [broadcast[a] for a in range(AGENTS)]

    recorded = transcript_of(result).packets()
    assert sum(sent.size for sent in recorded) == result.summary["bytes_unicast"]
    assert sum(math.ceil(s.size / 50) * 3 for s in recorded) == result.summary["overhead_unicast"]
    assert len(recorded) == result.summary["messages"]
    assert sum(not sent.arrival for sent in recorded) == result.summary["messages_lost"]

    due = {(*sent[:3], sent.parts["number"].item()): sent for sent in recorded if sent.arrival}
    inboxes = defaultdict(list)
    for receiver, now, message in protocols.HEARD:
        sent = due.pop((message.round, message.sender, receiver, message["number"]))
        assert now == min(t for t, a in Probe.spoke if a == receiver and t >= sent.arrival)
        assert 0 <= sent.arrival - message.round <= keywords.get("delay", 0)
        assert all(np.array_equal(message[name], part) for name, part in sent.parts.items())
        inboxes[receiver, now].append((message.sender, message.round))
    assert all(order == sorted(order) for order in inboxes.values())
    assert not [
        s for s in due.values() for t, a in Probe.spoke if a == s.receiver and t >= s.arrival
    ]


@pytest.mark.parametrize("seed", [1, 2, 3, 7, 10, 14])
def test_the_same_bits_on_three_actors_and_across_a_resume(seed, ray, tmp_path):
    keywords = case(seed)[0] | {"delay": 2, "record_messages": True, "record_every": 7}
    straight = decmc.run(SMALL, max_rounds=ROUNDS, **keywords)
    assert straight.model.public.std() > 0.1
    first, then = ({"actors": 3}, {"backend": "local"})[:: 1 if seed % 2 else -1]
    decmc.run(
        SMALL, max_rounds=7, checkpoint_every=7, out=tmp_path, report=False, **keywords, **first
    )
    resumed = decmc.resume(tmp_path, max_rounds=ROUNDS, report=False, **then)
    assert_identical(straight, resumed)
    ours, theirs = (transcript_of(each).packets() for each in (straight, resumed))
    assert [sent[:5] for sent in ours] == [sent[:5] for sent in theirs]


@pytest.mark.parametrize("seed", range(40, 60))
def test_a_saved_host_goes_on_with_its_messages_in_flight(seed):
    keywords = case(seed)[0] | {"silence": 0.5 * (seed % 2)}
    (_, straight), (_, fresh) = local_host(SMALL, **keywords), local_host(SMALL, **keywords)
    straight.advance(6)
    fresh.load(straight.save(), 6)
    for host in (straight, fresh):
        host.advance(8)
    assert np.array_equal(straight.factors().public, fresh.factors().public)
    assert np.array_equal(straight.channel.ledger.by_link, fresh.channel.ledger.by_link)


def exchange(packets, rounds, **keywords):
    """On a star of four, send what `packets()` gives in each round.

    Returns the channel, each agent's messages, and the neighbours that it was told it missed.
    """
    _, host = local_host(SMALL, method=Scripted(), topology="star", agents=4, **keywords)
    links, heard, missed = host.group.links, defaultdict(list), defaultdict(list)
    source = PacketSource(lambda _, pool: write_packets(packets(), pool, links), np.zeros(4, int))
    channel = PacketChannel(host.routes, host.channel.conditions, links, np.ones(4), 0, source)
    for round_ in range(1, rounds + 1):
        channel.send(round_)
        for agent, messages, undelivered in channel.inbox.read(channel.deliver(interior=True)):
            heard[agent] += messages
            missed[agent] += undelivered
    return channel, heard, missed


@pytest.mark.parametrize("codec", CODECS[1:])
def test_differences_close_in_on_a_part_and_a_whole_part_has_no_past(codec):
    values = np.random.default_rng(0).standard_normal((2, 40, 3)) * [[[1.0]], [[1e-6]]]
    parts = {"x": values, "whole": decmc.Whole(values), "rows": np.array([2**62 + 1, -3])}
    inbox = exchange(lambda: [Packet(0, (1,), parts)], 30, codec=codec)[1][1]
    np.testing.assert_allclose(inbox[-1]["x"], values, rtol=1e-9)
    assert np.array_equal(inbox[-1]["whole"], inbox[0]["x"])
    assert inbox[-1]["rows"].tolist() == [2**62 + 1, -3]


def test_a_packet_that_insists_arrives_once_or_is_reported():
    once = iter([[Packet(0, (1, 2, 3), {"x": np.arange(100.0)}, tries=30)]])
    channel, heard, missed = exchange(lambda: next(once, []), 39, loss=0.5, crash="3@0")
    assert [len(heard[agent]) for agent in (1, 2, 3)] == [1, 1, 0]
    assert [missed[agent] for agent in range(3)] == [[3], [], []]
    assert channel.ledger.links()["bytes_unicast"][2] == 4 * 809 + 26 * 8


def test_packets_and_dense_messages_meet_the_same_faults():
    Probe.spoke, keywords = (
        set(),
        {**FAULTS, "jitter": 1.0, "agents": 6, "max_rounds": 30, "tol": 0},
    )
    ours, theirs = (decmc.run(SMALL, m, **keywords).links for m in (Probe(), protocols.Dated()))
    assert ours[["messages", "messages_lost"]].equals(theirs[["messages", "messages_lost"]])


class Constant(protocols.Dated):
    def message(self, agent, state):
        return np.ones(3)


@pytest.mark.parametrize("method", [Probe(), Constant()], ids=["packets", "dense"])
def test_silence_at_zero_skips_what_is_unchanged(method):
    Probe.spoke, run = set(), {"topology": "path", "agents": 2, "max_rounds": 20, "tol": 0}
    for silence, messages in ((0, 40), ("0,patience=100000", 2), ("0,patience=4", 8)):
        assert decmc.run(SMALL, method, silence=silence, **run).summary["messages"] == messages


def test_a_long_run_does_not_pile_up_packets():
    """Some are always in flight, so the batch never empties by itself."""
    rounds = iter(range(1, 1000))

    def packets():
        return [Packet(0, (1, 2), {"x": np.full(2000, float(next(rounds)))}, tries=9)]

    channel, heard, _ = exchange(packets, 900, loss=0.3, delay=4)
    assert channel.pool.count("buffer") < 200 * 2000
    for agent in (1, 2):
        assert all((message["x"] == message.round).all() for message in heard[agent])
        assert sorted(message.round for message in heard[agent])[:880] == list(range(1, 881))
