"""What really happened, for scoring: the run is played again with the targets in plain sight."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from decmc.audits.attacks.estimate import square_root
from decmc.defences.dp import private_als as private
from decmc.defences.dp.private_tree import PrivateTree
from decmc.defences.mask import masked
from decmc.engine.host import NetworkHost, Reading
from decmc.engine.plan import Plan
from decmc.engine.play import in_process
from decmc.methods.gauss_seidel.decentralized import DecGS
from decmc.problem.arrays import Floats, Ints
from decmc.problem.observations import Observations
from decmc.problem.split import LowRank


@dataclass(frozen=True)
class Truth:
    """The run, played again to its end.

    `contributions` are by agent. `public` is a factor of the average column's second moment, as
    the final public X implies it.
    """

    plan: Plan
    host: NetworkHost
    contributions: dict[int, Floats]
    public: Floats
    reading: Reading

    @classmethod
    def replay(cls, plan: Plan, rounds: int, wanted: Mapping[int, Ints]) -> "Truth":
        """`wanted` lists for some agents the rounds whose contributions are to be kept."""
        with in_process(plan) as cluster:
            (host,), played = cluster.hosts, cluster.rounds(rounds)
            blocks = {agent: _block(host, agent) for agent in wanted}
            kept: dict[int, list[Floats]] = {agent: [] for agent in wanted}
            due = {agent: set(each.tolist()) for agent, each in wanted.items()}
            for round_ in range(1, rounds + 1):
                began = {a: _contribution(host, a, blocks[a]) for a in wanted if round_ in due[a]}
                next(played)
                for agent, finish in began.items():
                    kept[agent].append(finish())
            reading = host.read(host.offered() or {})
        return cls(plan, host, {k: np.array(v) for k, v in kept.items()}, _public(host), reading)

    @property
    def is_centred(self) -> bool:
        """Whether columns leave their agents only less their means, and without their scale."""
        return isinstance(self.plan.method, private.PrivateALS | PrivateTree)

    def observed(self, agent: int) -> Floats:
        """The agent's training block, with NaN for what is missing."""
        return _block(self.host, agent).to_dense()

    def completed(self, agent: int) -> Floats:
        """The block in full: the truth if there is one, else filled by the agent's own model."""
        columns = slice(*self.host.group.column_starts[agent : agent + 2])
        truth = self.plan.problem.shard(self.host.group.columns[columns]).truth
        truth = None if self.plan.units else truth  # The method saw standardized values.
        if isinstance(truth, LowRank):
            return truth.left @ truth.right.T
        factors, block = self.host.factors(), self.observed(agent)
        fitted = factors.private[columns] @ factors.public[factors.by_agent[agent]]
        block = np.where(np.isnan(block), fitted.T, block)
        if truth is not None:
            block[truth.rows, truth.columns] = truth.values
        return block


def _block(host: NetworkHost, agent: int) -> Observations:
    return host.group.data.take_columns(np.arange(*host.group.column_starts[agent : agent + 2]))


def _unmasked(host: NetworkHost) -> tuple[Any, Any]:
    if isinstance(host.method, masked.Masked):
        return host.method.plain, host.state.plain
    return host.method, host.state


def _contribution(host: NetworkHost, agent: int, block: Observations) -> Callable[[], Floats]:
    """Call this before a round and its result after, for what the agent's data put into it."""
    method, state = _unmasked(host)
    columns = slice(*host.group.column_starts[agent : agent + 2])
    if isinstance(method, private.PrivateALS):
        found = private.statistic(block, state.basis[agent]).T
    elif isinstance(method, DecGS):
        state.fit.catch_up()
        now = state.fit.now
        public, own = now.X[agent].T, now.Y[columns]
        found = block.to_sparse() @ own
        if now.steps[agent] >= method.sub_iterations:
            found = public @ (own.T @ own) + now.omega[agent] * (
                _residual(block, public, own) @ own
            )
    else:
        before = state.now.Y[columns].copy(), state.now.covariances[columns].copy()
        entries = slice(*host.group.data.starts[[columns.start, columns.stop]])
        # A view, since the step tames outliers in place before it uses them.
        tamed = replace(block, values=state.data.by_column.values[entries])
        return lambda: _pull(tamed, state.now.sent[agent], *before)
    return lambda: found


def _pull(block: Observations, message: Floats, own: Floats, covariances: Floats) -> Floats:
    """Dec-ALS's Σ_j E[f_j·(W_ij − c_j − f_j·X_i)], at the X of its next message."""
    rows, rank, ones = block.shape[0], own.shape[1] - 1, np.ones(len(own))
    public = message[-(rank + 2) * rows : -rows].reshape(-1, rows).T
    lines, regressors = np.c_[public[:, :rank], np.ones(rows)], np.c_[own[:, :rank], ones]
    pull = _residual(block, np.c_[lines, public[:, rank]], np.c_[own, ones]) @ regressors
    doubt = np.einsum("ekh,eh->ek", covariances[block.columns, :rank], lines[block.rows])
    np.subtract.at(pull[:, :rank], block.rows, doubt)
    return pull


def _residual(block: Observations, public: Floats, own: Floats) -> sparse.csc_array:
    misses = block.values - np.einsum("ik,ik->i", public[block.rows], own[block.columns])
    return sparse.csc_array((misses, block.rows, block.starts), shape=block.shape)


def _public(host: NetworkHost) -> Floats:
    method, state = _unmasked(host)
    rows, columns = host.group.public.shape
    if isinstance(method, private.PrivateALS):
        return state.sent[:, private.HEADER :].mean(axis=0).reshape(-1, rows).T
    factors = host.factors()
    copy = np.average(factors.public, 0, np.bincount(factors.by_agent)).T
    if isinstance(method, DecGS):  # At consensus, (9) makes the agents' Y·Yᵀ average to I.
        return copy * np.sqrt(len(factors.public) / columns)
    # Dec-ALS agrees on the moments of the y's along with X.
    return copy @ square_root(factors.private.T @ factors.private / columns, copy.shape[1])
