"""Dec-Tree: the options, and a host's agents as one group."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from decmc.errors import require
from decmc.methods.base import Factors
from decmc.methods.dec_tree.block import Block
from decmc.methods.dec_tree.branch import add_rows, weighted_rows
from decmc.methods.dec_tree.election import Election
from decmc.methods.dec_tree.layout import NOISE, priors
from decmc.methods.dec_tree.member import Member
from decmc.methods.dec_tree.node import Common, Stamp
from decmc.methods.dec_tree.root import Root
from decmc.methods.dec_tree.row_lists import unpack_rows
from decmc.methods.dec_tree.tables import from_grid, public
from decmc.methods.dec_tree.tree_method import State, TreeMethod
from decmc.methods.group import Group, Public
from decmc.network.conditions import Conditions
from decmc.problem.arrays import Floats, read_only
from decmc.problem.observations import Observations


@dataclass(frozen=True)
class DecTree(TreeMethod):
    """The model of `als`, fitted by passes down and up a spanning tree.

        down:  X, for the rows that a subtree has observed
        home:  (y_j, c_j) ← its posterior given X, as in `als`
        up:    g_i = Σ_j E[e_ij·f_j] and a weight t_i, summed over the subtree
        root:  X_i ← X_i + (t_i·C + R)⁻¹·(g_i − R·X_i)

    e_ij is a residual, f_j = (y_j, 1), C the mean of E[f·fᵀ] and R the rows' ridge; `root` has the
    whole step. A lost message is sent again, and a neighbour that `tries` of them do not reach
    counts as crashed. A parent sends one broadcast to all its children, or with
    `relay="unicast"` each child its own rows; by default it follows `--hardware`.
    """

    name = "dec-tree"
    traits = TreeMethod.traits.but(
        "Real data, for the fewest bytes: als's accuracy through sums up a tree; no tuning.",
        is_bayesian=True,
        offsets=2,
        needs_lasting_links=True,
    )

    tries: int = 40
    relay: Literal["broadcast", "unicast"] | None = None

    def __post_init__(self) -> None:
        require(self.tries >= 8, "dec-tree: tries must be 8 or more")

    def suited_to(self, conditions: Conditions) -> Self:
        on_radio = conditions.hardware.medium == "radio"
        return replace(self, relay=self.relay or ("broadcast" if on_radio else "unicast"))

    def numbers_held(self, public: Public, links: int) -> float:
        return (
            public.shape[0] * public.rank**2 / 2
            + (public.shape[1] + public.agents * public.rank) * public.rank
        )

    def operations(self, group: Group) -> Floats:
        return group.observed.astype(float) * (group.public.rank + 3) ** 2

    def start(self, group: Group) -> State:
        def member(place: int, election: Election, common: Common) -> Member:
            return Member(place, election, common, self.tries, block_of(group, place))

        compile_kernels()
        return State.of(group, member, together=self.relay != "unicast")

    def offered(self, group: Group, state: State) -> dict[Any, Any]:
        """The roots' latest tables. An agent is scored with all of the one whose rows it holds."""
        return {
            stamp: None if stamp in state.seen else public(header, table, rows, state.common.height)
            for member in state.members
            for stamp, (header, table, rows) in member.recent.items()
        }

    def factors(self, group: Group, state: State) -> Factors:
        crashed = group.links.crashed().tolist()
        keys = [_copy_key(member, state, crashed[member.place]) for member in state.members]
        firsts = {key: place for place, key in enumerate(keys)}
        number = {key: at for at, key in enumerate(firsts)}
        copies = np.array([_copy(state.members[at], state, key) for key, at in firsts.items()])
        private = np.concatenate([member.block.private for member in state.members])
        return Factors(copies, private, group.public.rank, np.array([number[key] for key in keys]))

    def row_systems(self, group: Group, state: State) -> Floats:
        """t·I + R, from the last table that each agent has heard. The root keeps C at I."""
        size = group.public.rank + 1
        systems = np.zeros((len(state.members), size, size))
        for system, member in zip(systems, state.members, strict=True):
            if member.held and len(member.block.rows):
                header, table = member.held
                ridge = header[NOISE] * np.linalg.inv(priors(header)[1][0])
                system[...] = np.exp(np.median(table[:, -1])) * np.eye(size) + ridge
        return systems

    def details(self, group: Group, state: State) -> dict[str, NDArray[Any]]:
        rows = [len(each.branch.rows) if each.branch else 0 for each in state.members]
        return super().details(group, state) | {"subtree_rows": np.array(rows)}


def _copy_key(member: Member, state: State, is_down: bool) -> Stamp | int | None:
    """Agents with one key have one X.

    One that is down will never be sent the root's table, and has only its own rows.
    """
    if member.final or (member.stamp in state.seen and not is_down):
        return member.final or member.stamp
    return member.place if member.held else None


def _copy(member: Member, state: State, key: Stamp | int | None) -> Floats:
    height = state.common.height
    if member.final:
        parts = state.common.shared[member.final]
        return public(
            parts["header"], from_grid(parts["header"], parts["levels"]), unpack_rows(parts), height
        )
    if key in state.seen:
        return state.seen[key]
    if member.held:
        return public(*member.held, member.block.rows, height)
    if start := state.common.start:
        return np.vstack([(start.left * start.sizes).T, start.row_offsets, np.ones(height)])
    rows = np.zeros(0, np.int64)
    return public(*Root(state.common.rank, rows, rows).first(), rows, height)


def block_of(group: Group, place: int) -> Block:
    columns, public = np.arange(*group.column_starts[place : place + 2]), group.public
    data, start = group.data.take_columns(columns), group.start and group.start.for_columns(columns)
    return Block(data, public.rank, public.seed, group.columns[columns], start)


def compile_kernels() -> None:
    """Fit a tiny matrix, so that the kernels load off the clock."""
    data = Observations.from_dense(np.eye(2))
    block = Block(data, 1, 0, np.arange(2))
    root = Root(1, block.rows, block.counts)
    for _ in range(8):
        root.step(*block.respond(*root.first()))
    table, places = np.ones((2, 2)), np.arange(2)
    add_rows(table, places, read_only(weighted_rows(read_only(table), places, table)), table)
