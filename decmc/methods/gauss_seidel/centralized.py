"""Cen-GS and Cen-SOR, the centralized counterparts of Dec-GS and Dec-SOR."""

from dataclasses import dataclass

from decmc.methods.base import CentralizedMethod, Factors, Saved
from decmc.methods.gauss_seidel import iteration as kernels
from decmc.methods.gauss_seidel.factorization import Factorization, check_relaxation
from decmc.methods.group import Group


@dataclass(frozen=True)
class CenGS(CentralizedMethod[Factorization]):
    """Nonlinear Gauss-Seidel on ‖X·Y − Z‖², with Z equal to W on Ω.

        X ← Z·Yᵀ·(Y·Yᵀ)⁺,   Y ← (XᵀX)⁺·Xᵀ·Z,   Z ← X·Y + P_Ω(W − X·Y)

    Equation (3) of Ling, Xu, Yin and Wen, Decentralized low-rank matrix completion, 2012.
    """

    name = "cen-gs"
    traits = CentralizedMethod.traits.but("The centralized counterpart of dec-gs, for comparison.")

    def relaxation(self) -> tuple[float, float]:
        """Remark 1's δ and γ_min."""
        return 0.0, 0.7

    def summed_numbers(self, rows: int, rank: int) -> tuple[int, int]:
        relaxed = isinstance(self, CenSOR)  # The squared residual up, and ω down.
        return rows * rank + rank * (rank + 1) // 2 + relaxed, rows * rank + relaxed

    def start(self, group: Group) -> Factorization:
        delta, gamma_min = map(float, self.relaxation())
        state = Factorization.first(group, kernels.Rule(0.0, delta, gamma_min, 1, 1))
        self._advance(group, state, agents=0)  # Compile off the clock.
        return state

    def step(self, group: Group, state: Factorization) -> None:
        self._advance(group, state, agents=1)

    def factors(self, group: Group, state: Factorization) -> Factors:
        return state.factors

    def save(self, group: Group, state: Factorization) -> Saved:
        return state.saved()

    def load(self, group: Group, state: Factorization, saved: Saved) -> None:
        state.saved().fill_from(saved)

    def _advance(self, group: Group, state: Factorization, agents: int) -> None:
        arguments = state.scratch(0), state.blocks, state.now, state.rule
        kernels.central_step(group.places[:agents], *arguments)


@dataclass(frozen=True)
class CenSOR(CenGS):
    """Cen-GS with Q = ω·Z + (1 − ω)·X·Y in place of Z, and ω chosen as in `DecSOR`."""

    name = "cen-sor"
    traits = CenGS.traits.but("The centralized counterpart of dec-sor, for comparison.")

    delta: float = 0.1
    gamma_min: float = 0.7

    def __post_init__(self) -> None:
        check_relaxation(self.name, self.delta, self.gamma_min)

    def relaxation(self) -> tuple[float, float]:
        return self.delta, self.gamma_min
