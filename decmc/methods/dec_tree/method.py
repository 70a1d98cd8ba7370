"""Dec-Tree: the options, and a host's agents as one group."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from numpy.typing import NDArray

from decmc.errors import require
from decmc.methods.base import Factors
from decmc.methods.dec_tree import estimate
from decmc.methods.dec_tree.job import Fit
from decmc.methods.group import Group, Public
from decmc.methods.on_tree import State, TreeMethod, serve
from decmc.network.conditions import Conditions
from decmc.problem.arrays import Floats
from decmc.tree.plain import Plain
from decmc.tree.service import TRIES


@dataclass(frozen=True)
class DecTree(TreeMethod):
    """The model of `als`, fitted by passes down and up a spanning tree.

        down:  X, for the rows that a subtree has observed
        home:  (y_j, c_j) ← its posterior given X, as in `als`
        up:    g_i = Σ_j E[e_ij·f_j] and a weight t_i, summed over the subtree
        root:  X_i ← X_i + (t_i·C + R)⁻¹·(g_i − R·X_i)

    e_ij is a residual, f_j = (y_j, 1), C the mean of E[f·fᵀ] and R the rows' ridge; `root` has the
    whole step. A lost message is sent again, a sweep goes on without those that are late, and a
    neighbour that has been out of reach for `tries` rounds counts as crashed. A parent sends one
    broadcast to all its children, or with `relay="unicast"` each child its own rows; by default it
    follows `--hardware`.
    """

    name = "dec-tree"
    traits = TreeMethod.traits.but(
        "Real data, for the fewest bytes: als's accuracy through sums up a tree; no tuning.",
        is_bayesian=True,
        offsets=2,
    )

    tries: int = TRIES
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

    def start(self, group: Group) -> State:
        fit, costs = Fit(group), group.observed.astype(float) * (group.public.rank + 3) ** 2
        fit.blocks.compile()
        tree = serve(group, Plain(fit), costs, tries=self.tries, together=self.relay != "unicast")
        return State(tree, fit)

    def progress(self, group: Group, state: State) -> dict[str, NDArray[Any]]:
        return super().progress(group, state) | {"sweeps": state.job.memory["sweeps"].copy()}

    def offered(self, group: Group, state: State) -> dict[Any, Any]:
        return estimate.offered(state.job)

    def factors(self, group: Group, state: State) -> Factors:
        return estimate.factors(state.job)

    def row_systems(self, group: Group, state: State) -> Floats:
        return estimate.row_systems(state.job, self.factors(group, state).private.shape[1] - 2)

    def details(self, group: Group, state: State) -> dict[str, Any]:
        assert isinstance(state.tree.transport, Plain)
        found: dict[str, Any] = super().details(group, state) | {
            "subtree_rows": state.tree.transport.subtree_rows()
        }
        roots = state.job.roots.values()
        found["rank_trials"] = [(each["id"], each["trials"]) for each in roots if "trials" in each]
        if group.public.survey:
            found["scaled_in"], found["units"] = (
                state.job.memory[k] for k in ("scaled_in", "scaled")
            )
        return found
