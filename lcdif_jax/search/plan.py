"""Everything that decides a search, apart from the data."""

from dataclasses import dataclass, replace

import numpy as np

from lcdif_jax.model.parameters import Parameters, take_items
from lcdif_jax.penalties.builtin import LASSO
from lcdif_jax.penalties.protocol import Penalty
from lcdif_jax.solvers.loop import Solver
from lcdif_jax.solvers.quasi_newton import QUASI_NEWTON


@dataclass(frozen=True, eq=False)
class Plan:
    n_classes: tuple[int, ...]
    allowed: np.ndarray
    """[2, J]: false where an item is an anchor, or that kind of DIF is ruled out."""
    support: np.ndarray | None = None
    """[2, J, C - 1]: the effects of a confirmatory fit, which then replaces all selection."""
    penalty: Penalty = LASSO
    lambdas: tuple[float, ...] | None = None
    solver: Solver = QUASI_NEWTON
    n_starts: int | None = None
    own_starts: tuple[Parameters, ...] = ()
    seed: int = 0
    refine: bool = True
    criterion: str = "bic"
    quadrature: str = "even"
    n_nodes: int | None = None
    device: str = "auto"
    precision: str = "float32"

    def with_items(self, index: np.ndarray) -> "Plan":
        """The same plan for the items in the order `index`."""
        return replace(
            self,
            allowed=self.allowed[:, index],
            support=None if self.support is None else self.support[:, index],
            own_starts=tuple(take_items(start, index) for start in self.own_starts),
        )

    def starts_for(self, n_classes: int, all_labelled: bool) -> tuple[list[Parameters], int]:
        """The user's own starts for this many classes, and how many more to generate."""
        own = [start for start in self.own_starts if start.n_classes == n_classes]
        if self.n_starts is not None:
            return own, self.n_starts
        # Known groups leave no mixture, and so none of its local optima.
        return own, 0 if own else 1 if all_labelled else min(8 * (n_classes - 1), 32)
