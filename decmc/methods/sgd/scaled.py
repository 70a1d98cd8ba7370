"""Stochastic gradient descent that does not depend on how the product is factored."""

from dataclasses import dataclass

from decmc.errors import require
from decmc.methods.group import Group
from decmc.methods.sgd import epochs as kernels
from decmc.methods.sgd.plain import SGD, Walk
from decmc.problem.arrays import Floats

# For μ = 0 and b < r the matrix is singular. Its limit from above keeps the invariance,
# which a pseudo-inverse would not.
_LEAST_MU = 1e-6


@dataclass(frozen=True)
class ScaledSGD(SGD):
    """`SGD` with each gradient divided by a blend of global and local curvature:

        L_b ← L_b − t·S·R_b·(b·μ/max(m, n)·RᵀR + (1 − μ)·R_bᵀR_b)⁻¹,   and R_b likewise

    Mishra and Sepulchre, Scaled stochastic gradient descent for low-rank matrix completion.
    b is `batch`. Starts (L, R) and (L·M⁻¹, R·Mᵀ) give the same products.
    """

    name = "scaled-sgd"
    traits = SGD.traits.but(
        "For large, nearly exact data: few epochs, however ill-conditioned the matrix.",
        max_rounds=1000,
    )

    mu: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 <= self.mu <= 1, "scaled-sgd: mu must be from 0 to 1")

    def _first_step(self, group: Group, state: Walk) -> float:
        """The step that removes a typical residual. It must not depend on the factors."""
        size, rank, shape = self._size(group), group.public.rank, group.data.shape
        gain = 0.0
        for lines, others in (shape, shape[::-1]):
            touched = others * (1 - (1 - 1 / others) ** size)
            weight = size * self.mu * others / max(shape) + (1 - self.mu) * (rank - 1 + touched)
            gain += (rank + (size - 1) / lines) / weight
        return 1 / gain

    def _epoch(
        self, group: Group, entries: kernels.Entries, left: Floats, right: Floats, step: float
    ) -> None:
        size, mu = self._size(group), float(max(self.mu, _LEAST_MU))
        rule = group.public.rank, step, size * mu / max(group.data.shape), mu
        if size == 1:
            kernels.scaled_epoch(entries, left, right, *rule)
        else:
            kernels.batch_epoch(entries, size, left, right, *rule)
