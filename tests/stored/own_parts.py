"""A user's protocol, codec and lie, which the stored runs name. They must not change."""

from dataclasses import dataclass

import numpy as np

import decmc


@dataclass(frozen=True)
class Mixed(decmc.Protocol):
    """Uses each kind of address and of part, and is silent in every fifth round."""

    def start(self, agent):
        X = agent.random().standard_normal((agent.shape[0], agent.rank))
        return {"X": X, "Y": np.zeros((agent.rank, agent.values.shape[1])), "heard": 0}

    def send(self, agent, state):
        if agent.round % 5 == 0 or not agent.neighbours:
            return {}
        if agent.round % 2:
            return {decmc.EVERYONE: {"X": state["X"], "weight": decmc.Whole(0.2, True)}}
        rows = np.arange(agent.round % 3, agent.shape[0], 3, dtype=np.int16)
        some = {"rows": rows, "some": decmc.Whole(state["X"][rows])}
        return {agent.neighbours[0]: {"X": state["X"], "weight": decmc.Whole(0.1, True)}} | (
            {agent.neighbours[1:]: some} if agent.neighbours[1:] else {}
        )

    def step(self, agent, state, inbox):
        X = state["X"].copy()
        for message in inbox:
            if "rows" in message:
                X[message["rows"]] += 0.2 * (message["some"] - X[message["rows"]])
            else:
                X += message["weight"] * (message["X"] - X)
        filled = np.where(agent.mask, agent.values, X @ state["Y"])
        Y = np.linalg.solve(X.T @ X + np.eye(agent.rank), X.T @ filled)
        X += 0.3 * (agent.mask * (agent.values - X @ Y)) @ Y.T / (1 + np.sum(Y**2))
        return {"X": X, "Y": Y, "heard": state["heard"] + len(inbox)}


class Half(decmc.Codec):
    def encode(self, values):
        return values.astype("<f2").tobytes()

    def decode(self, payload, count):
        return np.frombuffer(payload, "<f2").astype(float)


def echo(values, liar):
    return np.mean([values, *liar.heard], axis=0) + 0.1 * liar.random.standard_normal(values.shape)
