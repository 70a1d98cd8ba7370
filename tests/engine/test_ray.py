import time

import numpy as np
import pytest

import decmc
from decmc.study.settings import Settings
from decmc.study.setup import set_up
from examples.gossip_descent import GossipDescent
from tests.support import SMALL, assert_identical

pytestmark = pytest.mark.usefixtures("ray")

RUN = {"agents": 6, "partition": "random", "holdout": 0.2, "max_rounds": 25, "seed": 3}


@pytest.mark.parametrize("actors", [1, 4, 6])
def test_placement_changes_nothing(actors):
    on_ray = decmc.run(SMALL, "dec-sor", actors=actors, **RUN)
    assert_identical(on_ray, decmc.run(SMALL, "dec-sor", **RUN))
    assert (on_ray.summary["bytes_between_actors"] > 0) == (actors > 1)


@pytest.mark.parametrize("method", [GossipDescent(0.5), "cen-sor"], ids=str)
def test_other_methods_run_on_actors(method):
    data = decmc.load(SMALL).observations()
    on_ray = decmc.run(data, method, 3, actors=2, **RUN)
    assert_identical(on_ray, decmc.run(data, method, 3, **RUN))
    assert on_ray.summary["actors"] == (1 if method == "cen-sor" else 2)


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
