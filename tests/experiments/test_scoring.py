import numpy as np
import pytest
from scipy.special import expit

from experiments import alignment, monte_carlo, scoring
from experiments.alignment import Estimate
from experiments.designs import TINY_SEARCH, Design, Sample, fit_sample, tiny_design
from experiments.studies.coverage import coverage_counts
from lcdif_jax import Parameters, paper_design, simulate
from lcdif_jax.model import change_reference


def disguised(truth, classes, theta, order, sign):
    """A perfect estimate, written with another class order, reference and direction."""
    moved = change_reference(truth, order)
    moved = moved._replace(
        slopes=sign * moved.slopes,
        nonuniform_dif=sign * moved.nonuniform_dif,
        trait_means=sign * moved.trait_means,
    )
    scores = sign * (theta - truth.trait_means[order[0]]) / truth.trait_sds[order[0]]
    return Estimate(moved, (0.1 + 0.7 * np.eye(3)[classes])[:, order], scores)


# The cycles are not their own inverses, so they tell an order from its inverse.
@pytest.mark.parametrize("order", [[0, 1, 2], [1, 0, 2], [1, 2, 0], [2, 0, 1]])
@pytest.mark.parametrize("sign", [1, -1])
def test_alignment_undoes_order_reference_and_direction(order, sign):
    _, classes, theta, truth = simulate(paper_design(6, n_classes=3), 50)
    estimate = disguised(truth, classes, theta, order, sign)

    aligned = alignment.align(estimate, truth, classes)
    for ours, true in zip(aligned.parameters, truth, strict=True):
        np.testing.assert_allclose(ours, true, atol=1e-12)
    np.testing.assert_allclose(aligned.theta, theta, atol=1e-12)
    np.testing.assert_array_equal(aligned.posteriors.argmax(axis=1), classes)
    np.testing.assert_array_equal(aligned.parameters.effects != 0, truth.effects != 0)

    moved = alignment.truth_as_fitted(estimate, truth, classes)
    for true, ours in zip(moved, estimate.parameters, strict=True):
        np.testing.assert_allclose(true, ours, atol=1e-12)


def test_a_surplus_class_joins_the_true_class_that_it_splits():
    classes = np.array([0, 0, 1, 1, 1])
    posteriors = np.array([[0, 0, 1], [0.1, 0, 0.9], [0.3, 0.3, 0.4], [0, 1, 0], [0.6, 0.4, 0]])
    order = alignment.class_order(posteriors, classes, 2)
    assert order == [2, 1, 0]
    merged = alignment.true_class_posteriors(posteriors[:, order], classes, 2)
    np.testing.assert_allclose(merged[:, 1], [0, 0.1, 0.6, 1, 1])


def test_one_class_stands_for_the_larger_true_class():
    merged = alignment.true_class_posteriors(np.ones((3, 1)), np.array([0, 1, 1]), 2)
    np.testing.assert_array_equal(merged, [[0, 1]] * 3)


def test_thresholds_are_matched_by_category():
    fitted = np.array([[-1, 0, 1], [-1, 2, np.inf], [0.5, 1.5, np.inf], [3, np.inf, np.inf]])
    categories = [[1, 2, 3, 4], [1, 2, 4], [2, 3, 4], [1, 3]]
    np.testing.assert_array_equal(
        alignment.all_thresholds(fitted, categories, 4),
        [[-1, 0, 1], [-1, 2, 2], [np.nan, 0.5, 1.5], [3, 3, np.nan]],
    )


def test_an_empty_category_survives_a_fit_from_the_truth():
    sample = tiny_design(clear=True).draw(0)
    answers = sample.responses[:, 0]
    answers[answers == 3] = 2
    start = alignment.without_empty_categories(sample.parameters, sample.responses)
    low, middle, high = sample.parameters.thresholds[0]
    np.testing.assert_allclose(start.thresholds[0], [low, (middle + high) / 2, np.inf])

    options = {**TINY_SEARCH, "n_starts": None, "start": start, "support": start.effects != 0}
    thresholds = scoring.estimate_of(fit_sample(sample, 2, options), sample, 2).parameters[0]
    assert thresholds[0, 0] < thresholds[0, 1] == thresholds[0, 2] < np.inf


def test_respondent_metrics_by_hand():
    classes, focal = np.array([0, 0, 0, 1, 1]), np.array([0.1, 0.4, 0.6, 0.4, 0.9])
    theta = np.arange(5.0)
    truth = paper_design(6)
    estimate = Estimate(truth, np.c_[1 - focal, focal], theta + 0.5)
    metrics = scoring.respondent_metrics(estimate, Sample(None, classes, theta, truth, 0))
    expected = {"classification_error": 0.4, "auc_1": 4.5 / 6}
    assert metrics == pytest.approx({**expected, "trait_rmse": 0.5, "trait_correlation": 1})


def with_effects(uniform, nonuniform, shares=(0.7, 0.3)):
    return Parameters.create(
        np.ones(len(uniform)),
        [[0.0]] * len(uniform),
        class_probabilities=shares,
        uniform_dif=np.c_[np.zeros(len(uniform)), uniform],
        nonuniform_dif=np.c_[np.zeros(len(uniform)), nonuniform],
    )


def test_detection_and_errors_by_hand():
    truth = with_effects([1, 1, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0])
    estimate = with_effects([2, 0, 1, 0, 0, 0], [0, 1, 0, 1, 0, 0], (0.6, 0.4))
    assert scoring.detection_metrics(estimate, truth) == {
        **{"tpr_item": 1, "fpr_item": 2 / 4},
        **{"tpr_uniform_1": 1 / 2, "fpr_uniform_1": 1 / 4},
        **{"tpr_nonuniform_1": 0, "fpr_nonuniform_1": 2 / 5},
    }
    errors = scoring.parameter_errors(estimate, truth)
    assert (errors["uniform_1"], errors["share_1"]) == ([1, -1, 1, 0, 0, 0], 0.1)


def test_an_effect_in_a_surplus_class_is_flagged():
    truth = with_effects([1, 0, 0], [1, 0, 0])
    three = with_effects([[1, 0], [0, 1], [0, 0]], np.zeros((3, 2)), (0.5, 0.3, 0.2))
    metrics = scoring.detection_metrics(three, truth)
    assert (metrics["tpr_uniform_1"], metrics["fpr_uniform_1"]) == (1, 0.5)


def test_oracle_matches_direct_integration():
    sample = tiny_design().draw(3)
    truth, z = sample.parameters, np.linspace(-7, 7, 301)
    joint, traits = [], []
    for k, share in enumerate((0.7, 0.3)):
        theta = truth.trait_means[k] + truth.trait_sds[k] * z
        slopes = truth.slopes + truth.nonuniform_dif[:, k]
        location = truth.uniform_dif[:, k] - np.outer(theta, slopes)
        chances = np.diff(expit(truth.thresholds + location[..., None]), prepend=0, append=1)
        likelihood = chances[:, np.arange(6), sample.responses - 1].prod(axis=2)
        joint.append(share * np.exp(-(z**2) / 2)[:, None] * likelihood)
        traits.append(theta)
    weights = np.array(joint) / np.sum(joint, axis=(0, 1))
    direct = Estimate(truth, weights.sum(axis=1).T, np.einsum("kg,kgn->n", traits, weights))
    expected = scoring.respondent_metrics(direct, sample)
    assert scoring.score_oracle(sample)["metrics"] == pytest.approx(expected, abs=1e-5)


def test_coverage_counts_by_hand():
    # Covered, missed, not selected, without an error, and a false positive; then one covered.
    truth = np.array([[1, 1, 0.1, 1, 0], [1, 0, 0, 0, 0]])
    estimates = np.array([[1.19, 1.2, 0, 1, 0.1], [0.9, 0, 0, 0, 0]])
    errors = np.array([[0.1, 0.1, 0.1, np.nan, 0.1], [0.1] * 5])
    counts = coverage_counts(estimates, errors, truth)
    assert counts["coverage_all"] == (2, 5)
    assert counts["coverage_given_selection_all"] == (2, 4)
    assert counts["selected_uniform"] == (3, 4)
    assert counts["without_se_uniform"] == (1, 3)
    assert counts["coverage_nonuniform"] == (1, 1)


def test_monte_carlo_errors_by_hand():
    assert monte_carlo.mean([1, np.nan, 3]) == pytest.approx((2, 1, np.sqrt(2), 2, 2))
    assert monte_carlo.root_mean([1, 7])[:2] == pytest.approx((2, 3 / 4))
    assert monte_carlo.ratio([(1, 2), (5, 6)])[:2] == pytest.approx((0.75, 0.5 / 4))


def test_data_depend_on_the_condition_and_number_alone():
    first = Design(50, 6).draw(1)
    other_number, other_condition = Design(50, 6).draw(0), Design(60, 6).draw(1)
    again = Design(50, 6).draw(1)
    np.testing.assert_array_equal(first.responses, again.responses)
    assert first.fit_seed == again.fit_seed != other_number.fit_seed
    for other in (other_number, other_condition):
        assert not np.isin(other.parameters.slopes, first.parameters.slopes).any()
