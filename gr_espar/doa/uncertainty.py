"""How far a fit can be believed: tests between fits, the antenna model's error, and each bearing's sigma."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, chdtrc, stdtrit

from gr_espar.doa.fitting import Fit, Problem, refine, scan
from gr_espar.doa.spectra import peaks
from gr_espar.units import Array, angle_difference

# About how many unlike places a search over azimuth tries, each a chance to fit noise.
SEARCH_TRIALS = 10
# The significance that one more source must reach when the count is left to the data, and when it is given.
UNASKED_CHANCE = 1e-4
ASKED_CHANCE = 0.1


def within_noise(cost: float, freedom: int) -> bool:
    """Whether noise alone could well leave this chi-square."""
    return freedom < 1 or bool(chdtrc(freedom, cost) > 0.02)


def is_better(problem: Problem, larger: Fit, smaller: Fit, *, asked: bool) -> bool:
    """Whether the sources that `larger` adds explain more than noise or a wrong model would."""
    freedom = problem.freedom(len(larger))
    spent = problem.freedom(len(smaller)) - freedom
    if freedom < 0 or larger.cost >= smaller.cost or (problem.real and larger.amplitudes.min() <= 0):
        return False
    chance = (ASKED_CHANCE if asked else UNASKED_CHANCE) / SEARCH_TRIALS
    if chdtrc(spent, smaller.cost - larger.cost) > chance:
        return False
    if asked and within_noise(larger.cost, freedom):
        return True
    # An F test, which takes the scale of the errors from what is left.
    return freedom > 0 and bool(betainc(freedom / 2, spent / 2, larger.cost / smaller.cost) < chance)


def least_fit(freedom: int) -> float:
    """The share that a fit must explain so that unrelated data with this freedom seldom pass."""
    return float(np.clip(1 - 0.02 ** (2 / max(freedom, 1)), 0.5, 0.9))


def model_variance(squares: Array, variances: Array, shape: Array, freedom: int) -> float:
    """The multiple of `shape` that, added to `variances`, brings the residuals' chi-square to `freedom`."""
    extra = 0.0
    for _ in range(20):
        terms = squares / (variances + extra * shape)
        if freedom < 1 or terms.sum() <= 1.01 * freedom:
            break
        # Newton's method on the reciprocal, which is nearly linear.
        extra += (
            terms.sum() * (terms.sum() / freedom - 1) / np.sum(terms * shape / (variances + extra * shape))
        )
    return extra


def few_residuals_factor(freedom: int) -> float:
    """Widens a variance that was judged from few residuals, so that two sigma still hold 95%."""
    return float(stdtrit(max(freedom, 2), 0.977) / 2) ** 2


class Spread(NamedTuple):
    """(K,) standard errors in degrees, and a (G,) spectrum that peaks at the fitted sources."""

    sigmas: Array
    spectrum: Array


def spread(problem: Problem, fit: Fit) -> Spread:
    """Each source's error, counting far-off azimuths that would explain the data nearly as well."""
    sigmas, spectra = [], []
    for source in range(len(fit)):
        costs = scan(problem, np.delete(fit.columns, source, axis=1))
        best = costs.min(axis=0)
        variance = fit.variances[source]
        if variance > (3 * problem.manifold.step) ** 2:
            # So wide a minimum need not be a parabola, and the grid is fine enough to integrate over.
            weights = np.exp((best.min() - best) / 2)
            distances = angle_difference(problem.manifold.azimuths, fit.azimuths[source])
            integrated = np.average(distances**2, weights=weights)
            alone = len(fit) == 1 and problem.wobble is None
            variance = max(integrated, problem.manifold.step**2 if alone else variance)
        else:
            variance += _rival_variance(problem, fit, source, costs)
        sigmas.append(np.sqrt(variance + fit.overshoot[source] ** 2))
        spectra.append((best.min() + 1) / (best + 1))
    return Spread(np.array(sigmas), np.max(spectra, axis=0))


def _rival_variance(problem: Problem, fit: Fit, source: int, costs: Array) -> float:
    """What other minima add to the source's variance, each weighted by its likelihood."""
    manifold, best = problem.manifold, costs.min(axis=0)
    total, moment = 1.0, 0.0
    for index in peaks(-best, manifold.circular)[:4]:
        # The minimum lies between grid points, lower by at most the rise to a neighbour.
        dip = (
            best.take([index - 1, index + 1], mode="wrap" if manifold.circular else "clip").max()
            - best[index]
        )
        same = abs(angle_difference(manifold.azimuths[index], fit.azimuths[source])) <= 2 * manifold.step
        if same or best[index] - dip > fit.cost + 30:
            continue
        azimuths, aliases = fit.azimuths.copy(), fit.aliases.copy()
        azimuths[source], aliases[source] = manifold.azimuths[index], costs[:, index].argmin()
        rival = refine(problem, azimuths, aliases)
        weight = np.exp(min((fit.cost - rival.cost) / 2, 50))
        total += weight
        moment += weight * np.min(angle_difference(rival.azimuths, fit.azimuths[source]) ** 2)
    return moment / total
