"""Times jobs with whichever decmc is on the path, for `timing.side`. One job a line."""

import importlib
import json
import sys
import tempfile
import time
import warnings
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import decmc

MATRIX = 40, 4
IS_RELEASE = find_spec("decmc.network.link") is None  # Its channel has another interface.


@cache
def observations(*problem: float) -> decmc.Observations:
    return decmc.Synthetic(*problem, seed=0).observations()


def run(problem: list[float], settings: dict[str, Any]) -> list[float]:
    """The seconds of a whole call, its training error, and its bytes on all links."""
    data, began = observations(*problem), time.perf_counter()
    settings = settings | {
        "method": Chatter() if settings["method"] is None else settings["method"]
    }
    summary = decmc.run(data, **settings).summary
    return [time.perf_counter() - began, summary["train_rmse"], summary["bytes_unicast"]]


class Chatter(decmc.Protocol):
    """Sends a matrix to all neighbours in each round, and moves towards the first that it hears."""

    def start(self, agent: decmc.Agent) -> dict[str, Any]:
        return {"X": agent.random().random(MATRIX), "Y": np.ones((4, agent.mask.shape[1]))}

    def send(self, agent: decmc.Agent, state: dict[str, Any]) -> dict[Any, Any]:
        return {decmc.EVERYONE: {"X": state["X"]}}

    def step(self, agent: decmc.Agent, state: dict[str, Any], inbox: Any) -> dict[str, Any]:
        return state | {"X": (state["X"] + inbox[0]["X"]) / 2} if inbox else state


def checkpoints(rounds: int) -> list[float]:
    """The seconds of a run with a checkpoint every ten rounds, and the bytes that it wrote."""

    def written() -> int:
        return int(Path("/proc/self/io").read_text().split()[3])

    usual: Any = {"max_rounds": rounds, "tol": 0, "checkpoint_every": 10, "record_every": 1}
    with tempfile.TemporaryDirectory() as folder:
        before, began = written(), time.perf_counter()
        decmc.run(
            "synthetic:rows=18,cols=60", "dec-sor", agents=6, out=folder, report=False, **usual
        )
        return [time.perf_counter() - began, written() - before]


def bundles(settings: dict[str, Any]) -> list[float]:
    """The bytes that two actors really exchange, and those simulated on all links."""
    with decmc.embedded_ray():
        summary = decmc.run("synthetic:rows=200,cols=2000", actors=2, **settings).summary
    return [summary["bytes_between_actors"], summary["bytes_unicast"]]


def channel(agents: int, every: int, conditions: dict[str, Any], as_objects: bool) -> float:
    """The best of eight rounds, when one agent in `every` sends a new matrix to its neighbours."""
    from decmc.network.routes import Routes
    from decmc.simulation.settings import Settings
    from decmc.simulation.setup import set_up

    keywords = {"method": "dec-gs", "agents": agents, "topology": "regular:degree=6", **conditions}
    plan = set_up(f"synthetic:rows=4,cols={agents},rank=1", Settings.from_keywords(keywords)).plan
    routes = Routes.of(plan.network, np.zeros(agents, np.int64), 0)
    random, matrices, times = np.random.default_rng(0), np.zeros((agents, *MATRIX)), []
    make = _released_round if IS_RELEASE else _round
    play = make(routes, plan.conditions.on_links(routes.links), matrices, every, as_objects)
    for round_ in range(1, 10):
        matrices += random.standard_normal(matrices.shape)
        began = time.perf_counter()
        play(round_)
        times.append(time.perf_counter() - began)
    return min(times[1:])


def _released_round(routes: Any, conditions: Any, matrices: Any, every: int, _: bool) -> Any:
    old, packets, vicinity = (
        importlib.import_module(f"decmc.network.{name}")
        for name in ("messages", "packets", "vicinity")
    )

    def send(awake: Any) -> list[Any]:
        return [old.Packet(a, old.EVERYONE, {"X": matrices[a]}) for a in awake[::every].tolist()]

    links, work = vicinity.Vicinity(routes, conditions), np.ones(len(matrices))
    channel = packets.PacketChannel(routes, conditions, links, work, 0, old.Speaker(send))

    def play(round_: int) -> None:
        channel.send(round_)
        for place in list(channel.inbox.waiting):
            channel.inbox.take(place)

    return play


def _round(routes: Any, conditions: Any, matrices: Any, every: int, as_objects: bool) -> Any:
    """As arrays, the packets are written as a built-in method's are, and end in the inboxes."""
    from decmc.network.link import batch, messages, packets, state

    links, speaks = state.LinkState(routes, conditions), np.arange(len(matrices)) % every == 0
    part, _ = messages.described("X", np.dtype(float), MATRIX, batch.DIFFERENCE)

    def write(asked: Any, pool: batch.Pool) -> None:
        senders = asked[speaks[asked]]
        if as_objects:
            said = (
                messages.Packet(a, decmc.EVERYONE, {"X": matrices[a]}) for a in senders.tolist()
            )
            messages.write_packets(said, pool, links)
            return
        (_, first_part, first, offset), turn = pool.counts[:4], np.arange(len(senders))
        parts, sent, ones = first_part + turn, first + 6 * turn, np.ones_like(turn)
        pool.add("packets", np.c_[senders, parts, parts + 1, sent, sent + 6, ones, ones])
        pool.add("parts", np.c_[np.outer(ones, part), offset + 160 * turn])
        seats = np.tile(np.arange(6), len(turn))
        pool.add("transmissions", np.c_[(6 * senders).repeat(6) + seats, seats])
        room = pool.append("buffer", 160 * len(turn)).reshape(-1, *MATRIX[::-1])
        room[...] = (matrices if len(turn) == len(matrices) else matrices[senders]).swapaxes(1, 2)

    source = packets.PacketSource(write, np.where(speaks, 0, batch.NEVER))
    channel = packets.PacketChannel(routes, conditions, links, np.ones(len(speaks)), 0, source)

    def play(round_: int) -> None:
        channel.send(round_)
        stepping = channel.deliver(interior=True)
        if as_objects:
            list(channel.inbox.read(stepping))

    return play


def codec(run: int, clips: bool) -> float:
    """Today's seconds for a number at 4 bits: encoding, and decoding into the copy."""
    from decmc.network.codecs.coder import make_coder, wire_room
    from decmc.network.link.batch import PART

    count, random, times = 1_600_000, np.random.default_rng(0), []
    part, values, kind = np.zeros(1, PART), np.zeros(count), decmc.Quantize(4)
    part["run"], part["count"], part["clips"] = run, count, clips
    wire = np.empty(wire_room(kind, count), np.uint8)
    coder = make_coder(kind, part, values, np.zeros(count), wire)
    for _ in range(9):
        values += random.standard_normal(count)
        began = time.perf_counter()
        coder.encode(0, 1)
        times.append(time.perf_counter() - began)
    return min(times) / count


if __name__ == "__main__":
    warnings.simplefilter("ignore", decmc.Notice)
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(globals()[name](*arguments)), flush=True)
