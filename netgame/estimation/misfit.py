"""Whether the networks that a fit describes are far from the data, in size and not only in z."""

from dataclasses import replace

import numpy as np

from netgame.common.arrays import generator, positive, standard_deviations
from netgame.estimation.checks import summed
from netgame.estimation.options import advice
from netgame.estimation.problem import Problem
from netgame.estimation.variance import ROBUST
from netgame.fitted import FittedModel
from netgame.model.arrays import matrix_product, single
from netgame.model.network import Network, distinct, link_ends, link_keys
from netgame.model.terms.spillovers import is_friends_in_common
from netgame.notices import Advice, Notice
from netgame.results import Check, Results

CLUSTERING = "clustering"

_FAR = 1.5  # The ratio of a statistic in the data to that in the fit, or its inverse.
_SURE = 4.0  # Its z.
_SMALL_GAP = 0.05  # Between two shares.
_SINGULAR = 1e-12  # The least eigenvalue of the estimates' correlations.
_LISTED_PATHS = 1_000_000  # With more two-step paths, the clustering coefficient is taken from a sample.
_SAMPLED_PATHS = 50_000
_SAMPLED_PEOPLE = 5_000
_SAMPLED_TYPES = 1_000


def with_clustering(problem: Problem, results: Results) -> Results:
    """The results with the clustering of the fit and of the data. An estimator that drew networks has it already."""
    fitted = results.fitted
    if fitted is None or problem.approximate:
        return results
    by_network = results.clustering or [_clustering_by_formula(fitted, name) for name in fitted.sample.names]
    return replace(results, clustering=summed(by_network))


def poor_fit(problem: Problem, results: Results) -> list[Notice]:
    """A warning that names each statistic in which the fit is far from the data, and says what that puts in doubt."""
    fitted = results.fitted
    if fitted is None or problem.approximate:
        return []
    checks = results.overall_checks
    if fitted.method["variance"] in ROBUST and not fitted.model.spillovers:
        checks = list(results.clustering)  # Such errors allow for returned links and unequal degrees.
    if not (misses := [miss for check in checks if (miss := _miss(check))]):
        return []
    message = f"Networks drawn from this fit are far from the data: {'; '.join(misses)}."
    is_bound = fitted.method["moments"] in ("pairs", "centred_pairs") and any(map(is_friends_in_common, problem.terms))
    if is_bound and problem.directed:
        message += (
            " That puts its scenarios and its other spillovers in doubt. The upper bound does not rest on the fit."
        )
        return [Notice("poor_fit", message)]
    message += (
        " That puts its spillovers, its scenarios and any standard errors that the model gives in doubt. The "
        "covariates' "
        "coefficients still describe who links to whom, if their errors are 'dyadic' or clustered by network."
    )
    return [Notice("poor_fit", message, advice=(advice.RECOMMENDED_MODEL,), terms=problem.free_names)]


def _miss(check: Check) -> str | None:
    """The words for a check whose statistic is far from the fit's, and beyond doubt so. Otherwise None."""
    if not abs(check.z) > _SURE:
        return None
    observed, expected = check.per_base
    if check.name.endswith("degrees"):
        observed, expected = np.sqrt([observed, max(expected, 0)])
    if max(observed, expected) <= _FAR * min(observed, expected) or abs(observed - expected) < _SMALL_GAP:
        return None
    subjects = {
        CLUSTERING: "the clustering coefficient",
        "returned_links": "the share of links returned",
        "out_degrees": "the spread of out-degrees",
        "in_degrees": "the spread of in-degrees",
        "degrees": "the spread of degrees",
    }
    return (
        f"{subjects[check.name]} is {expected:.2f} in them and {observed:.2f} in the data"
        if check.name in subjects
        else None
    )


def _clustering_by_formula(fitted: FittedModel, name: str) -> Check:
    """One network's closed two-step paths, with directions ignored, against those that a smooth fit expects."""
    own = fitted.games[name]
    assert own.observed is not None and own.probabilities is not None
    population = own.observed.population
    sent = single(own.probabilities * (own.observed.senders / population.counts)[:, None])
    ties = sent + sent.T - sent * sent.T if own.observed.directed else sent
    types = slice(None, None, -(-population.types // _SAMPLED_TYPES))
    counts = population.counts[types]
    neighbours = single(population.partners[types] * ties[types])
    closed = counts @ np.vecdot(matrix_product(neighbours, ties), neighbours)
    paths = counts @ (neighbours.sum(axis=1) ** 2 - np.vecdot(neighbours, ties[types]))
    if not own.game.separable and not own.design.varies_by_sender:  # To first order, two of one person's links covary.
        together = single(own.design.payoffs(own.theta).interaction[0] * ties)
        variances = single(population.partners[types] * sent[types] * (1 - sent[types]))
        closed += 3 * counts @ np.vecdot(matrix_product(variances, together), variances)
    expected = float(np.clip(closed / positive(paths), 0, 1))

    share, observed_paths, counted_paths = _observed_clustering(own.observed)
    # Triangles are about Poisson, and each closes six paths. A sample of the paths adds its own error.
    variance = 6 * expected * observed_paths + share * (1 - share) * observed_paths**2 / counted_paths
    return Check(CLUSTERING, share * observed_paths, expected * observed_paths, variance, observed_paths, network=name)


def _observed_clustering(network: Network) -> tuple[float, float, float]:
    """The share of two-step paths that are closed, with directions ignored; their number; and how many were counted.

    The last is infinite if all were. This needs no compiled code, which a smooth fit should not have to load.
    """
    size = network.population.size
    random = generator((0,))
    is_middle = random.random(size) < _SAMPLED_PEOPLE / size
    out, into = is_middle[network.sources], is_middle[network.targets]
    keys = [
        link_keys(network.sources[out], network.targets[out]),
        link_keys(network.targets[into], network.sources[into]),
    ]
    middles, ends = link_ends(distinct(np.concatenate(keys)))
    later = np.searchsorted(middles, middles, side="right") - np.arange(len(middles)) - 1  # The same person's ties.
    firsts = np.cumsum(later) - later
    total = int(later.sum())
    if not total:
        return 0.0, 0.0, np.inf
    is_whole = total <= _LISTED_PATHS
    couples = np.arange(total) if is_whole else random.integers(total, size=_SAMPLED_PATHS)
    one = np.searchsorted(firsts, couples, side="right") - 1
    one, other = ends[one], ends[one + 1 + couples - firsts[one]]
    share = np.mean(network.has_links(one, other) | network.has_links(other, one))
    return float(share), 2 * total / is_middle.mean(), np.inf if is_whole and is_middle.all() else len(couples)


def not_positive_definite(fitted: FittedModel) -> list[Notice]:
    """A warning if some combination of the estimates has a variance of zero or less."""
    known = np.isfinite(fitted.std_errors)
    covariance = fitted.covariance[np.ix_(known, known)]
    spread = standard_deviations(covariance)
    if not known.any() or np.linalg.eigvalsh(covariance / spread / spread[:, None])[0] > _SINGULAR:
        return []
    message = "The covariance is not positive definite, so some standard errors and tests are too small."
    if fitted.method["variance"] == "network":
        message += " Clustering by network needs more networks than coefficients."
    remedies = (advice.CORRECTED_ERRORS, Advice("Leave 'estimate.variance' out.", {"variance": None}))
    return [Notice("indefinite_variance", message, advice=remedies)]
