"""A user's method can sleep, end, and learn of a loss."""

import numpy as np
import pytest

import decmc
from tests.support import SMALL, assert_identical

PATH = {"topology": "path", "agents": 4}
LOG = []


@pytest.fixture(autouse=True)
def _empty_log():
    LOG.clear()


def blank(agent, **more):
    return {"X": np.ones((agent.shape[0], 1)), "Y": np.ones((1, agent.mask.shape[1])), **more}


class Relay(decmc.Protocol):
    """Agent 0 wakes in round 500, and its word goes down the line. All else sleep."""

    def start(self, agent):
        return blank(agent, wake_at=np.inf if agent.id else 500, speaks=False, finished=False)

    def send(self, agent, state):
        to = agent.id + 1
        return {to: {"word": 1}} if state["speaks"] and to in agent.neighbours else {}

    def step(self, agent, state, inbox):
        LOG.append((agent.id, agent.round))
        return state | {"speaks": True, "wake_at": np.inf, "finished": True}


@pytest.mark.parametrize("every", [1, 50, 1000])
def test_an_agent_steps_only_for_mail_or_its_alarm_and_the_run_ends_with_the_last(every):
    result = decmc.run(SMALL, Relay(), record_every=every, **PATH)
    assert [(agent, 500 + agent) for agent in range(4)] == LOG
    assert (result.summary["rounds"], result.summary["messages"]) == (503, 3)
    assert result.summary["stop_reason"] == "stationary"
    assert result.agents["finished"].all()


def test_a_crashed_agent_does_not_hold_the_run_up():
    summary = decmc.run(SMALL, Relay(), crash="3@7", **PATH).summary
    assert summary["rounds"] == 502


def test_a_sleep_survives_a_checkpoint_and_actors(ray, tmp_path):
    straight = decmc.run(SMALL, Relay(), record_every=100, **PATH)
    keywords = {"record_every": 100, "checkpoint_every": 100, "report": False, **PATH}
    decmc.run(SMALL, Relay(), max_rounds=501, tol=0, out=tmp_path, **keywords)
    resumed = decmc.resume(tmp_path, max_rounds=1000, tol=1e-9, actors=2, report=False)
    assert_identical(straight, resumed)


class Counting(decmc.Protocol):
    def start(self, agent):
        return blank(agent)

    def send(self, agent, state):
        return {decmc.EVERYONE: {"n": 1}}

    def step(self, agent, state, inbox):
        LOG.extend((agent.id, other) for other in inbox.undelivered)
        return state


class DenseCounting(decmc.AgentMethod):
    start = Counting.start

    def step(self, agent, state, sent, inbox):
        LOG.extend((agent.id, other) for other in inbox.undelivered)
        return state


@pytest.mark.parametrize("method", [Counting(), DenseCounting()], ids=["packets", "dense"])
def test_each_loss_is_reported_to_its_sender(method):
    result = decmc.run(SMALL, method, loss=0.3, max_rounds=40, tol=0, **PATH)
    lost = result.links.set_index(["sender", "receiver"])["messages_lost"]
    assert {link: LOG.count(link) for link in lost.index} == lost.to_dict()
    assert lost.min() > 0
    assert "finished" not in result.agents


class Dozing(decmc.AgentMethod):
    def start(self, agent):
        return blank(agent, wake_at=30)

    def step(self, agent, state, sent, inbox):
        LOG.append(agent.round)
        return state | {"finished": agent.round >= 32}


def test_an_agent_method_sleeps_until_its_neighbours_say_something_new():
    decmc.run(SMALL, Dozing(), silence="0,patience=1000", **PATH)
    assert sorted(set(LOG)) == [1, 30, 31, 32]
