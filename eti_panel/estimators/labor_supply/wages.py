"""The log-wage equation, by least squares or in Heckman's (1979) two steps."""

from dataclasses import dataclass, replace

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.estimators.labor_supply.newton import Likelihood
from eti_panel.estimators.labor_supply.terms import Basis


@dataclass(frozen=True)
class Earners:
    """A block of people, working or not."""

    terms: Floats
    """(wage terms, people)"""
    selectors: Floats
    """(wage and selection terms, people)"""
    works: Bools
    log_wage: Floats
    """NaN for those who are not in the wage equation."""
    weights: Floats

    @property
    def paid(self) -> Bools:
        return ~np.isnan(self.log_wage)


def _mills(index: Floats) -> tuple[Floats, Floats, Floats]:
    """The log of the normal distribution function, the inverse Mills ratio, and minus the ratio's derivative."""
    from scipy.special import log_ndtr

    log_share = log_ndtr(index)
    ratio = np.exp(-(index**2) / 2 - log_share) / np.sqrt(2 * np.pi)
    return log_share, ratio, ratio * (ratio + index)


@dataclass(frozen=True)
class Probit:
    basis: Basis
    coefficients: Floats

    def scores(self, people: Earners) -> tuple[Likelihood, Floats]:
        """With each person's unweighted score."""
        signed = self.basis.at(people.selectors) * np.where(people.works, 1.0, -1.0)
        log_share, ratio, slope = _mills(self.coefficients @ signed)
        scores, hessian = signed * ratio, -(signed * slope * people.weights) @ signed.T
        return Likelihood(float(log_share @ people.weights), scores @ people.weights, hessian), scores


@dataclass(frozen=True)
class WageEquation:
    """Its parameters are, in order: the probit's, the coefficients, that of the Mills ratio, and the log of `sd`."""

    basis: Basis
    probit: Probit | None
    coefficients: Floats
    sd: float

    @property
    def offer(self) -> list[int]:
        """The positions of the parameters that set the distribution of wage offers."""
        first = self.probit.basis.size if self.probit else 0
        return [*range(first, first + self.basis.size), first + len(self.coefficients)]

    def mean(self, terms: Floats) -> Floats:
        """The mean log wage offered, whether or not a person works."""
        return self.coefficients[: self.basis.size] @ self.basis.at(terms)

    def shifted(self, change: Floats) -> "WageEquation":
        """With `change` added to the parameters of `offer`."""
        coefficients = self.coefficients.copy()
        coefficients[: self.basis.size] += change[:-1]
        return replace(self, coefficients=coefficients, sd=self.sd * float(np.exp(change[-1])))

    def _regressors(self, people: Earners) -> tuple[Floats, Floats]:
        regressors = self.basis.at(people.terms)
        if self.probit is None:
            return regressors, np.zeros(regressors.shape[1])
        _, ratio, slope = _mills(self.probit.coefficients @ self.probit.basis.at(people.selectors))
        return np.vstack([regressors, ratio]), slope

    def cross_products(self, people: Earners) -> Floats:
        """Of the regressors, the log wage, and the share of variance that selection removes."""
        columns = np.vstack([*self._regressors(people), people.log_wage])[:, people.paid]
        products: Floats = (columns * people.weights[people.paid]) @ columns.T
        return products

    def solved(self, products: Floats) -> "WageEquation":
        """From the summed `cross_products`. `sd` is that of offers, which selection narrows among workers."""
        coefficients = np.linalg.lstsq(products[:-2, :-2], products[:-2, -1])[0].astype(float)
        squares = products[-1, -1] - coefficients @ products[:-2, -1] + coefficients[-1] ** 2 * products[0, -2]
        return replace(self, coefficients=coefficients, sd=float(np.sqrt(max(squares, 0) / products[0, 0])))

    def moments(self, people: Earners) -> tuple[Floats, Floats]:
        """Each person's estimating equations (parameters, people), and the derivative of their weighted sum."""
        regressors, slope = self._regressors(people)
        weights, selection = people.weights * people.paid, self.coefficients[-1]
        residual = np.nan_to_num(people.log_wage) - self.coefficients @ regressors
        moments = np.vstack([regressors * residual, residual**2 + selection**2 * slope - self.sd**2]) * people.paid
        jacobian = np.zeros((len(moments), len(moments)))
        jacobian[:-1, :-1] = -(regressors * weights) @ regressors.T
        jacobian[-1] = [*(-2 * regressors @ (residual * weights)), -2 * self.sd**2 * weights.sum()]
        if self.probit is None:
            return moments, jacobian

        jacobian[-1, -2] += 2 * selection * slope @ weights
        selectors, ratio = self.probit.basis.at(people.selectors), regressors[-1]
        bend = ratio * (1 - slope) - slope * (ratio + self.probit.coefficients @ selectors)
        by_index = selection * np.vstack([regressors * slope, 2 * residual * slope + selection * bend])
        by_index[-2] -= residual * slope
        likelihood, scores = self.probit.scores(people)
        above = [likelihood.hessian, np.zeros((len(scores), len(moments)))]
        return np.vstack([scores, moments]), np.block([above, [(by_index * weights) @ selectors.T, jacobian]])


def stratified_normals(uniforms: Floats, draws: int) -> Floats:
    """(draws, people): one standard normal from each of `draws` equally likely intervals.

    The log of a simulated probability is biased by its variance, which these draws all but remove.
    """
    from scipy.special import ndtri

    return ndtri(np.minimum((np.arange(draws)[:, None] + uniforms) / draws, 1 - 2**-53))


def tilts(normals: Floats, sd: float) -> Floats:
    """The derivatives of each draw's log density in the mean and in the log standard deviation."""
    return np.array([normals / sd, normals**2 - 1])


def density_ratio(log_wages: Floats, terms: Floats, drawn: WageEquation, wanted: WageEquation) -> Floats:
    """How much likelier each draw is under `wanted`, an equation near to `drawn`: (draws, people)."""
    first, second = (((log_wages - equation.mean(terms)) / equation.sd) ** 2 / 2 for equation in (drawn, wanted))
    ratio: Floats = np.exp(first - second) * drawn.sd / wanted.sd
    return ratio


def draw_weights(log_wages: Floats, terms: Floats, drawn: WageEquation, wanted: WageEquation) -> Floats:
    """Weights (draws, people) that make draws from one equation stand for another, with no tax computed anew."""
    weights = density_ratio(log_wages, terms, drawn, wanted)
    shares: Floats = weights / weights.sum(axis=0)
    return shares
