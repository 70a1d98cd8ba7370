import dataclasses
import tracemalloc
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest

import decmc
from tests.network.protocols import Dated, Scripted, estimate
from tests.support import SMALL, local_host


def agents_of(data, **keywords):
    return local_host(data, method=Scripted(), **keywords)[1].state.agents


def test_entries_are_the_block_with_its_observed_zeros():
    matrix = np.array([[0.0, np.nan, 1], [2, 3, np.nan]])
    agent = agents_of(matrix, agents=2, rank=1)[0]
    for each in (agent, dataclasses.replace(agent, id=1)):
        assert (each.entries.nnz, each.entries.toarray().tolist()) == (3, [[0, 0], [2, 3]])
        assert each.mask.tolist() == [[True, False], [True, True]]


def test_triplets_are_the_observed_entries_column_by_column():
    agent = agents_of(np.array([[0.0, np.nan, 1], [2, 3, np.nan]]), agents=2, rank=1)[0]
    assert [each.tolist() for each in agent.triplets] == [[0, 1, 1], [0, 0, 1], [0, 2, 3]]


def test_each_delivered_message_is_new_once():
    class Counts(decmc.AgentMethod):
        def start(self, agent):
            return estimate(agent) | {"new": 0}

        def step(self, agent, state, sent, inbox):
            return state | {"new": state["new"] + len(inbox.new)}

    host = local_host(SMALL, method=Counts(), agents=4, loss=0.4)[1]
    host.advance(10)
    links = host.channel.ledger.links()
    delivered = links["messages"].sum() - links["messages_lost"].sum()
    assert sum(state["new"] for state in host.state.states) == delivered < links["messages"].sum()


def test_a_sparse_block_is_never_made_dense():
    data = decmc.load("synthetic:rows=20000,cols=4000,rank=1,fraction=0.0002").observations()
    decmc.run(SMALL, Scripted(), agents=2, max_rounds=1)  # Loads the kernels.
    tracemalloc.start()
    decmc.run(data, Scripted(), 1, agents=2, max_rounds=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20000 * 2000 * 8 / 5


@pytest.mark.parametrize("changing", [False, True])
def test_metropolis_weights_are_those_of_the_rounds_graph(changing):
    graphs = (
        [nx.gnp_random_graph(7, 0.4, seed) for seed in range(3)]
        if changing
        else [nx.barbell_graph(3, 1)]
    )
    _, host = local_host(SMALL, method=Scripted(), topology=graphs)
    for graph in graphs * 2:
        host.advance(1)
        weights = np.zeros((7, 7))
        for agent in host.state.agents:
            assert agent.degrees == {other: graph.degree[other] for other in graph[agent.id]}
            weights[agent.id, list(agent.weights)] = list(agent.weights.values())
        assert np.allclose(weights, weights.T)
        assert np.allclose(weights.sum(axis=0), 1)
        assert all(
            weights[a, b] == 1 / (1 + max(graph.degree[a], graph.degree[b])) for a, b in graph.edges
        )


@pytest.mark.parametrize(
    ("said", "rule"),
    [
        (None, "NoneType .* {} is silence"),
        ({2: {"x": 1}}, r"the address 2 .* a neighbour \(1\)"),
        ({(1, 0): {"x": 1}}, "the address"),
        ({"all": {"x": 1}}, "decmc.EVERYONE"),
        ({1: np.ones(2)}, "a bare ndarray .* named parts"),
        ({1: {3: 1.0}}, "name each part with text"),
        ({1: {"x": "text"}}, "part 'x' .* real or whole numbers"),
        ({1: {"x": [[1], [2, 3]]}}, "real or whole numbers"),
        ({1: {"x": 1j}}, "real or whole numbers"),
        ({1: {"x": np.ones((1,) * 9)}}, "fewer axes"),
    ],
)
def test_a_wrong_message_names_the_method_the_agent_and_the_rule(said, rule):
    class Wrong(Scripted):
        def send(self, agent, state):
            return said

    with pytest.raises(decmc.InputError, match=f"Wrong: `send` of agent 0 gave .*{rule}"):
        decmc.run(SMALL, Wrong(), topology="path", agents=3)


@pytest.mark.parametrize("kind", [Scripted, Dated])
@pytest.mark.parametrize(
    "found", [None, {}, {"X": np.ones((18, 2)), "Y": np.ones((3, 20))}], ids=type
)
def test_a_wrong_state_does_too(kind, found):
    class Wrong(kind):
        def step(self, agent, state, *heard):
            return found if (agent.id, agent.round) == (2, 3) else state

    with pytest.raises(
        decmc.InputError, match=r"Wrong: `step` of agent 2 .* round 3; it must return"
    ):
        decmc.run(SMALL, Wrong(), agents=3)


def test_neither_end_can_change_what_the_other_has():
    class Meddles(Scripted):
        def send(self, agent, state):
            return {decmc.EVERYONE: {"X": state["X"]}}

        def step(self, agent, state, inbox):
            state["X"] += 1
            assert (inbox[0]["X"] == agent.round - 1).all()
            with pytest.raises(ValueError, match="read-only"):
                inbox[0]["X"][0] = 5
            return state

    assert decmc.run(SMALL, Meddles(), agents=3, max_rounds=3).summary["rounds"] == 3


@pytest.mark.parametrize("axis", [0, 2])
def test_stacked_matrices_cost_and_decode_as_they_do_side_by_side(axis):
    pair = list(np.random.default_rng(0).standard_normal((2, 40, 4)) * [[[1.0]], [[1e-5]]])

    def run(message):
        heard = []

        class Sends(Dated):
            def message(self, agent, state):
                return message

            def step(self, agent, state, sent, inbox):
                heard.extend(inbox.values())
                return state

        return decmc.run(SMALL, Sends(), agents=2, codec="quantize", max_rounds=1).summary[
            "bytes_unicast"
        ], heard[0]

    (flat, _), (stacked, decoded) = run(np.hstack(pair)), run(np.stack(pair, axis))
    assert stacked == flat
    assert np.linalg.norm(decoded.take(1, axis) - pair[1]) < 0.01 * np.linalg.norm(pair[1])


@dataclass(frozen=True)
class Tracking(decmc.AgentMethod):
    """Gradient tracking on Σ ‖X − target‖², mixed by the manual's rule or without the remainder."""

    remainder: bool

    def start(self, agent):
        return estimate(agent) | {"G": -agent.values[:, :1]}

    def message(self, agent, state):
        return np.stack([state["X"], state["G"]])

    def step(self, agent, state, sent, inbox):
        unsent = self.message(agent, state) - sent
        X, G = np.mean([sent, *inbox.values()], axis=0) + self.remainder * unsent
        X = X - 0.1 * state["G"]
        return state | {"X": X, "G": G + X - state["X"]}


def test_gradient_tracking_under_a_codec_needs_the_unsent_remainder():
    matrix = np.random.default_rng(0).standard_normal((18, 6))
    run = {"rank": 1, "topology": "ring", "codec": "quantize:bits=4", "max_rounds": 400, "tol": 0}
    for remainder, (low, high) in ((True, (0, 1e-10)), (False, (1e-3, 1))):
        public = decmc.run(matrix, Tracking(remainder), **run).model.public
        assert low <= np.abs(public[:, 0] - matrix.mean(axis=1)).max() < high
