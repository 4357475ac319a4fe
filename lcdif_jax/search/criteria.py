"""Information criteria. Lower is better."""

import math

NAMES = ("bic", "aic", "sabic", "icl")


def price(criterion: str, n_respondents: float) -> float:
    """What one parameter adds to the criterion. ICL is BIC plus twice the classes' entropy."""
    if criterion == "aic":
        return 2.0
    return math.log((n_respondents + 2) / 24 if criterion == "sabic" else n_respondents)


def evaluate(
    criterion: str, log_likelihood: float, n_parameters: int, n_respondents: float, entropy: float
) -> float:
    """`entropy` is the total over respondents of `-sum(p * log(p))` of their class posteriors."""
    value = -2 * log_likelihood + price(criterion, n_respondents) * n_parameters
    return value + 2 * entropy if criterion == "icl" else value
