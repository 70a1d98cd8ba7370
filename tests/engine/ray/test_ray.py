import pickle
import signal
import sys
import threading
import time
import warnings
from dataclasses import dataclass

import numpy as np
import pytest

import decmc
from decmc.engine.ray import ray_hosts, tasks
from decmc.engine.ray.actor import HostActor
from decmc.engine.ray.replies import Reply
from decmc.engine.ray.runtime import connected_ray
from decmc.errors import Notice, notify
from decmc.simulation.settings import Settings
from decmc.simulation.setup import set_up
from examples.gossip_descent import GossipDescent
from tests.network.codecs.test_own_codec import Zipped
from tests.simulation.test_scaling import SEEN
from tests.support import SMALL, assert_identical

pytestmark = pytest.mark.usefixtures("ray")

RUN = {"agents": 6, "partition": "random", "holdout": 0.2, "max_rounds": 25, "seed": 3}


@pytest.mark.parametrize("actors", [1, 4, 6])
def test_placement_changes_nothing(actors):
    on_ray = decmc.run(SMALL, "dec-sor", actors=actors, **RUN)
    assert_identical(on_ray, decmc.run(SMALL, "dec-sor", **RUN))
    assert (on_ray.summary["bytes_between_actors"] > 0) == (actors > 1)


@pytest.mark.parametrize("method", [GossipDescent(0.5), "dec-als", "dec-track", "als"], ids=str)
def test_other_methods_run_on_actors(method):
    data = decmc.load(SMALL).observations()
    on_ray = decmc.run(data, method, 3, actors=2, **RUN)
    assert_identical(on_ray, decmc.run(data, method, 3, **RUN))
    assert on_ray.summary["actors"] == (1 if method == "als" else 2)


def test_a_survey_of_units_runs_on_actors_one_of_which_has_only_a_server():
    run = {"topology": "server", "agents": 2, "owners": "rows", "loss": 0.1, "max_rounds": 40}
    on_ray = decmc.run(SEEN, "dec-als", 2, actors=3, **run)
    assert_identical(on_ray, decmc.run(SEEN, "dec-als", 2, **run))
    assert on_ray.summary["scaled_from_round"] > 0


def test_a_users_codec_travels_to_the_actors():
    run = RUN | {"method": "dgd", "codec": Zipped(), "loss": 0.1}
    assert_identical(decmc.run(SMALL, actors=2, **run), decmc.run(SMALL, **run))


def test_a_host_is_sent_its_own_columns_only():
    data = decmc.load(SMALL).observations()
    plan = set_up(data, Settings.from_keywords({"agents": 6})).plan
    piece = plan.for_host(np.arange(6), 2)
    np.testing.assert_array_equal(piece.data.train.to_dense(), data.to_dense()[:, plan.owner == 2])


class Fails(GossipDescent):
    def step(self, agent, state, sent, inbox):
        if agent.id == 0:
            raise ZeroDivisionError("mine")
        return state


def interrupt(row, most):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("keywords", "error"),
    [({"method": Fails()}, ZeroDivisionError), ({"progress": interrupt}, KeyboardInterrupt)],
)
def test_actors_are_released_however_the_run_ends(ray, keywords, error):
    with pytest.raises(error):
        decmc.run(SMALL, agents=4, actors=2, **keywords)

    def living():
        return [a for a in ray._private.state.actors().values() if a["State"] != "DEAD"]

    deadline = time.monotonic() + 30
    while living() and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not living()
    assert ray.is_initialized()


class Picky(Exception):
    """It pickles, and does not unpickle."""

    def __init__(self, agent, why):
        super().__init__(f"agent {agent} is {why}")


class Wordy(Exception):
    """It unpickles with another message."""

    def __init__(self, agent):
        super().__init__(f"agent {agent} failed")


def test_an_error_that_does_not_travel_is_quoted():
    for error in (Picky(0, "stuck"), Wordy(0), KeyError("mine", threading.Lock())):
        reply = pickle.loads(pickle.dumps(Reply.of(throw, error)))
        rebuilt = reply.raised.rebuilt()
        assert str(rebuilt).startswith(f"{type(error).__name__}: {error} (raised in {__file__}")
        assert "raise error" in str(rebuilt.__cause__)


def throw(error):
    raise error


@dataclass(frozen=True)
class Complains(GossipDescent):
    exits: bool = False

    def step(self, agent, state, sent, inbox):
        notify("look out")
        state["steps"] = state.get("steps", 0) + 1
        if agent.id == 0 and state["steps"] == 3:
            throw(SystemExit("enough") if self.exits else Picky(0, "stuck"))
        return state


@pytest.mark.parametrize(
    ("exits", "error", "words"),
    [(False, decmc.RunError, "^Picky: agent 0 is stuck"), (True, SystemExit, "^enough$")],
)
def test_a_users_error_and_notices_arrive_once(exits, error, words):
    with pytest.warns(Notice) as caught, pytest.raises(error, match=words):
        decmc.run(SMALL, Complains(exits=exits), agents=4, actors=2, checkpoint_every=1)
    assert [str(each.message) for each in caught if each.category is Notice] == ["look out"]


class Unloadable:
    def __init__(self, *call):
        self.call = call

    def __reduce__(self):
        return self.call


def test_a_tasks_error_and_notices_arrive_once():
    def work(item, shared):
        notify("look out")
        return item

    items = [1, 2, Unloadable(sys.exit, ("enough",)), Unloadable(lambda: throw(Picky(0, "x")), ())]
    with warnings.catch_warnings(record=True, action="always", category=Notice) as caught:
        values = dict(tasks.on_ray(work, items, None, modules=[__name__]))
    assert [str(each.message) for each in caught if each.category is Notice] == ["look out"]
    assert [values[1], values[2], values[items[2]].reason] == [1, 2, "SystemExit: enough"]
    assert values[items[3]].reason.startswith("Picky: agent 0 is x")


def test_a_lost_bundle_ends_the_wait(monkeypatch):
    """The last one, so that its sender has long finished its own call."""

    class Deaf(HostActor):
        def deliver(self, packet):
            if np.frombuffer(packet, "<i8", 2).tolist() == [0, 3]:
                raise ConnectionError
            super().deliver(packet)

    monkeypatch.setattr(ray_hosts, "HostActor", Deaf)
    usual = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("the hosts hang"))
    signal.alarm(120)
    try:
        with pytest.raises(decmc.RunError, match="bundle between two actors was lost"):
            decmc.run(SMALL, GossipDescent(), agents=4, actors=2, max_rounds=3)
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, usual)


def test_an_address_must_be_that_of_the_ray_that_runs(ray):
    port = ray.get_runtime_context().gcs_address.rpartition(":")[2]
    for address in ("127.0.0.1:1", f"127.0.0.9:{port}", "auto"):
        with pytest.raises(decmc.InputError, match="in an embedded Ray already"):
            decmc.run(SMALL, GossipDescent(), address=address, max_rounds=1)
    for address in (f"localhost:{port}", "local"):
        with connected_ray(address) as same:
            assert same is ray


FAULTS = {
    "loss": "0.2,length=3",
    "outage": 0.1,
    "sleep": 0.1,
    "crash": ["1@5", "4@8-15"],
    "slow": "2:1e6",
    "deadline": 0.5,
    "jitter": 0.1,
    "bandwidth": 1e5,
    "packet_overhead": 9,
    "silence": 0.05,
}


@pytest.mark.parametrize(
    "run",
    [
        {"method": "dec-sor", "options": {"duals": "per-link"}, "codec": "quantize:bits=5"},
        {"method": GossipDescent(0.5), "codec": "topk"},
    ],
)
def test_faults_codecs_and_checkpoints_carry_across_placements(tmp_path, run):
    run = {**RUN, **FAULTS, **run, "report": False}
    decmc.run(SMALL, **run | {"max_rounds": 12}, actors=3, checkpoint_every=6, out=tmp_path)
    decmc.resume(tmp_path, actors=2, max_rounds=19, report=False)
    resumed = decmc.resume(tmp_path, backend="local", max_rounds=25, report=False)
    assert_identical(resumed, decmc.run(SMALL, **run))


@pytest.mark.parametrize("method", ["dec-als", "gossip-mf"])
def test_liars_scores_units_and_a_saved_model_on_actors(method):
    table = decmc.load(SMALL).observations().to_dense() * np.logspace(0, 6, 61)
    run = {"agents": 6, "topology": "ring", "owners": "rows", "scale": "columns", "max_rounds": 50}
    run |= {"init": decmc.run(table, "als", 3), "scores": {"sum": lambda m: m.complete().sum()}}
    run |= {"liars": "2,3", "lie": lambda values, liar: np.mean([values, *liar.heard], axis=0)}
    assert_identical(decmc.run(table, method, actors=3, **run), decmc.run(table, method, **run))


def test_actors_read_their_own_files(tmp_path):
    matrix = decmc.load(SMALL).observations().to_dense()
    for agent, block in enumerate(np.array_split(matrix, 12, axis=1)):
        np.save(tmp_path / f"agent{agent}.npy", block)
    run = {"method": "dec-sor", "rank": 3, "topology": "ring", "max_rounds": 20}
    apart = decmc.run(tmp_path, actors=2, **run)
    assert np.array_equal(apart.model.public, decmc.run(matrix, agents=12, **run).model.public)
