"""Dec-GS as an algorithm of decent-bench. Run by `against_decent_bench` in the peer's Python."""

import sys
import time
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
from decent_array import Array, interoperability
from decent_bench.agents import Agent
from decent_bench.algorithms.p2p import P2PAlgorithm
from decent_bench.costs import ZeroCost
from decent_bench.networks import P2PNetwork


@dataclass(eq=False)
class DecGS(P2PAlgorithm):
    name: str = "Dec-GS"

    def initialize(self, network: Any) -> None:
        for agent in network.agents():
            agent.initialize(x=Array(agent.data["X"]))

    def step(self, network: Any, iteration: int) -> None:
        for agent in network.active_agents():
            network.broadcast(agent, agent.x)
        for agent in network.active_agents():
            own, heard = agent.data, [message.value for message in agent.messages().values()]
            mine, around = len(heard) * agent.x.value, sum(heard)
            if iteration:
                own["alpha"] += mine - around
            X = (own["Z"] @ own["Y"].T - own["alpha"] + mine + around) / (1 + 2 * len(heard))
            own["Y"] = np.linalg.solve(X.T @ X, X.T @ own["Z"])
            own["Z"] = np.where(own["seen"], own["W"], X @ own["Y"])
            agent.x = Array(X)


def main(path: str, rounds: int) -> None:
    interoperability.set_backend("numpy")
    given = dict(np.load(path))
    count = len(given["X"])
    agents = []
    blocks = zip(
        given["X"], np.split(given["Y"], count), np.split(given["W"], count, 1), strict=True
    )
    for X, Y, W in blocks:
        known = np.nan_to_num(W)
        data = {"X": X.T.copy(), "Y": Y.T, "W": known, "Z": known, "seen": ~np.isnan(W)}
        data["alpha"] = np.zeros_like(data["X"])
        agents.append(Agent(ZeroCost(X.T.shape), state_snapshot_period=10**9, data=data))
    graph = nx.empty_graph(count)
    graph.add_edges_from(given["edges"].tolist())
    network = P2PNetwork(graph, agents)
    began = time.perf_counter()
    DecGS().run(network, rounds)
    seconds = (time.perf_counter() - began) / rounds
    np.savez(path, seconds=seconds, X=[agent.x.value.T for agent in agents])


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
