"""Adding and dropping effects: proposed by Wald and score statistics, confirmed by refits."""

import numpy as np

from lcdif_jax.search import criteria
from lcdif_jax.search.engine import Task
from lcdif_jax.search.problem import Candidate, Problem, Step, best
from lcdif_jax.solvers.quasi_newton import QuasiNewton

_N_PROPOSALS = 4
# The statistics are approximate, so a move that they put this far behind is still tried.
_BENEFIT_OF_DOUBT = 2.5
# Keeps a direction without information from promising a gain.
_RIDGE = 0.05
_MIN_GAIN = 0.01

Proposal = tuple[np.ndarray, np.ndarray]


def stepwise(problem: Problem, current: Candidate) -> Task[Candidate]:
    """Move to the best proposal for as long as one improves the criterion."""
    tried = {current.support.tobytes()}
    while np.isfinite(current.value):
        # One pass with every effect free yields the scores and the information at this fit.
        probe = problem.lane(current.x)._replace(max_passes=1, wants_information=True)
        solver = problem.solver if isinstance(problem.solver, QuasiNewton) else QuasiNewton()
        (fit,) = yield [probe._replace(solver=solver)]
        n = problem.n_respondents
        propose = _propose if fit.information.ndim == 2 else _propose_separately
        proposals = propose(problem, current, n * fit.gradient, n * fit.information)
        fresh = {p[1].tobytes(): p for p in proposals if p[1].tobytes() not in tried}
        chosen = list(fresh.values())[:_N_PROPOSALS]
        tried.update(support.tobytes() for _, support in chosen)
        winner = best([current, *(yield from problem.refit(chosen))])
        if winner._replace(value=winner.value + _MIN_GAIN).rank > current.rank:
            break
        current = winner
        problem.record.append(Step("stepwise", (), None, current))
    return current


class _QuadraticModel:
    """Twice the negative log-likelihood as a regression on the effects, in a sweep tableau."""

    def __init__(self, information: np.ndarray, target: np.ndarray, price: float) -> None:
        self.tableau = np.block([[information, target[:, None]], [target, np.zeros(1)]])
        self.inside, self.price = np.zeros(len(target), bool), price

    def toggle(self, *effects: int) -> None:
        for k in dict.fromkeys(effects):
            column, pivot = self.tableau[k].copy(), self.tableau[k, k]
            self.tableau -= np.outer(column, column / pivot)
            self.tableau[k] = self.tableau[:, k] = column / abs(pivot)
            self.tableau[k, k], self.inside[k] = -1 / pivot, not self.inside[k]

    def changes(self) -> np.ndarray:
        """The criterion's change if effects i and j are toggled; on the diagonal, i alone.

        A single drop is Wald's statistic, and a single addition the score statistic.
        """
        block, pull = self.tableau[:-1, :-1], self.tableau[:-1, -1]
        own, fee = np.diag(block), np.where(self.inside, -self.price, self.price)
        single = fee - pull**2 / own
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = block / own[:, None]
            second = (pull - ratio * pull[:, None]) ** 2 / (own - ratio * block)
        changes = np.where(np.triu(np.isfinite(second), 1), single[:, None] + fee - second, np.inf)
        np.fill_diagonal(changes, single)
        return changes


def _propose(
    problem: Problem, current: Candidate, gradient: np.ndarray, information: np.ndarray
) -> list[Proposal]:
    """The support at which a descent on the quadratic model ends, then its best first moves."""
    n = problem.layout.n_unpenalised
    free = np.flatnonzero(problem.layout.free_mask(problem.real, problem.allowed))
    others, effects = free[free < n], free[free >= n]
    information = information + _RIDGE * np.eye(len(gradient))
    follow = np.linalg.solve(information[np.ix_(others, others)], information[others][:, effects])
    reduced = information[np.ix_(effects, effects)] - information[effects][:, others] @ follow
    target = reduced @ current.x[effects] - gradient[effects] + follow.T @ gradient[others]
    price = criteria.price(problem.criterion, problem.n_respondents)
    model = _QuadraticModel(reduced, target, price)
    model.toggle(*np.flatnonzero(current.support.ravel()[effects - n]))

    def proposal(inside: np.ndarray) -> Proposal:
        x, support = current.x.copy(), np.zeros(current.support.size, bool)
        x[effects] = 0.0
        x[effects[inside]] = np.linalg.solve(reduced[np.ix_(inside, inside)], target[inside])
        x[others] -= follow @ (x - current.x)[effects]
        support[effects[inside] - n] = True
        return x, support.reshape(current.support.shape)

    changes, moves = model.changes(), []
    single = np.diag(changes)
    # A pair earns a refit only where it does better than either of its moves alone.
    useful = (changes <= np.minimum.outer(single, single)) & (changes < _BENEFIT_OF_DOUBT)
    for pair in np.argwhere(useful)[np.argsort(changes[useful])[: 2 * _N_PROPOSALS]]:
        moves.append(model.inside ^ np.isin(np.arange(len(effects)), pair))
    for _ in range(2 * len(effects)):
        if changes.min() > -_MIN_GAIN:
            break
        model.toggle(*divmod(int(changes.argmin()), len(effects)))
        changes = model.changes()
    return [proposal(inside) for inside in (model.inside, *moves)]


def _propose_separately(
    problem: Problem, current: Candidate, gradient: np.ndarray, information: np.ndarray
) -> list[Proposal]:
    """For long tests, each effect's statistic comes from the information's diagonal alone."""
    x, slope, own = (problem.layout.effects(v) for v in (current.x, gradient, information + _RIDGE))
    statistic = np.where(current.support, x**2 * own, slope**2 / own)
    price = criteria.price(problem.criterion, problem.n_respondents)
    # The diagonal ignores that the item's other parameters adjust, which overstates a Wald
    # statistic and understates a score statistic by an unknown factor.
    return [
        (current.x, problem.allowed & (statistic > price * np.where(current.support, drop, add)))
        for drop, add in ((2, 0.5), (1, 1), (2, np.inf), (0, 0.5), (3, np.inf))
    ]
