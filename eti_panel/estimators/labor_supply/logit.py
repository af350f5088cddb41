"""The conditional logit (McFadden 1984), averaged over draws.

Arrays have the shape (alternatives, draws, people). An alternative that cannot be chosen has utility minus infinity.
"""

from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints


def probabilities(utility: Floats) -> Floats:
    shares: Floats = utility - utility.max(axis=0)
    np.exp(shares, out=shares)
    shares *= 1 / shares.sum(axis=0)
    return shares


@dataclass(frozen=True)
class Contributions:
    """Each person's part of the likelihood, with derivatives in the coefficients of some features."""

    log_likelihood: Floats
    """(people,)"""
    score: Floats
    """(features, people)"""
    hessian: Floats
    """(features, features, people)"""
    residual: Floats
    """(alternatives, draws, people): the derivative in each utility."""
    draw_score: Floats
    """(features, draws, people): the derivative of `score` in the log of each draw's weight."""


def contributions(utility: Floats, chosen: Ints, varying: Floats, common: Floats) -> Contributions:
    """The log of the chosen alternative's mean probability over the draws, with exact derivatives.

    The features are `varying` (features, alternatives, draws, people), then `common` (features, alternatives).
    """
    alternatives, draws, people = utility.shape
    person = np.arange(people)
    share = utility - utility.max(axis=0)
    log_own = share[chosen, :, person].T
    np.exp(share, out=share)
    total = share.sum(axis=0)
    share *= 1 / total
    log_own = log_own - np.log(total)
    best = log_own.max(axis=0)
    posterior = np.exp(log_own - best)
    mass = posterior.sum(axis=0)
    posterior /= mass

    mean = np.concatenate(
        [
            np.einsum("vjrn,jrn->vrn", varying, share),
            (common @ share.reshape(alternatives, -1)).reshape(-1, draws, people),
        ]
    )
    split, gap = len(varying), -mean
    gap[:split] += varying[:, chosen, :, person].transpose(1, 2, 0)
    gap[split:] += common[:, None, chosen]
    weighted_gap = gap * posterior
    score = weighted_gap.sum(axis=1)

    share *= posterior
    # The posterior variance of the draws' scores, less the posterior mean of the features' covariance.
    hessian = np.einsum("arn,brn->abn", weighted_gap, gap) - score[:, None] * score
    hessian += np.einsum("arn,brn->abn", mean * posterior, mean) - _second_moments(share, varying, common)
    residual = np.negative(share, out=share)
    residual[chosen, :, person] += posterior.T
    draw_score = weighted_gap - posterior * score[:, None]
    return Contributions(best + np.log(mass / draws), score, hessian, residual, draw_score)


def _second_moments(share: Floats, varying: Floats, common: Floats) -> Floats:
    split, size = len(varying), len(varying) + len(common)
    moments = np.empty((size, size, share.shape[2]))
    weighted = varying * share
    moments[:split, :split] = np.einsum("ajrn,bjrn->abn", weighted, varying)
    moments[:split, split:] = common @ weighted.sum(axis=2)
    moments[split:, :split] = moments[:split, split:].transpose(1, 0, 2)
    moments[split:, split:] = (common[:, None] * common) @ share.sum(axis=1)
    return moments
