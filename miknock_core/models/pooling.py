"""Combining estimates: Rubin's rules and the joint Wald test D1, whose first axis runs over the imputations; and how
much one effect varies between independent samples.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc, stdtrit

from miknock_core.base.arrays import Array


@dataclass(frozen=True)
class Pooled:
    estimate: Array
    std_error: Array
    df: Array
    fmi: Array
    fmi_of_gaps: Array | None = None


@dataclass(frozen=True)
class _Between:
    """What the imputations add to each estimate's variance."""

    variance: Array
    df: Array
    of_gaps: Array | None = None  # the share that remains among imputations with the same plausible value


def _between(estimates: Array, values: int, averaged: bool = False) -> _Between:
    """Imputation k has plausible value k, cycling over `values`. With `averaged`, one answer for all the columns.

    Imputations that share a value are not independent, and counting them as such would understate the test's error.
    So they are nested within the values (Rubin, 2003).

    For m independent imputations the variance is (1 + 1/m) B on m - 1 degrees of freedom, B being the variance of
    the estimates. For v values with m / v imputations each, it is (1 + 1/v) B_among + (1 - v/m) B_within, from the
    variance of the values' means and the mean variance within a value, on Satterthwaite's degrees of freedom.
    """
    count, axis = len(estimates), None if averaged else 0
    if not 1 < values < count or count % values:
        variance = np.mean([estimates.var(0, ddof=1)], axis)
        return _Between((1 + 1 / count) * variance, np.full_like(variance, count - 1))
    nested = estimates.reshape(count // values, values, -1)
    among = (1 + 1 / values) * np.mean([nested.mean(0).var(0, ddof=1)], axis)
    within = nested.var(0, ddof=1).mean(axis)
    variance = among + (1 - values / count) * within
    unit = np.maximum(variance, 1e-300)
    df = 1 / ((among / unit) ** 2 / (values - 1) + (1 - among / unit) ** 2 / (count - values))
    return _Between(variance, df, np.minimum((1 + 1 / count) * within / unit, 1.0))


def pool(estimates: Array, variances: Array, complete_df: Array | float = math.inf, values: int = 1) -> Pooled:
    """Rubin's (1987) rules, with the degrees of freedom and missing information of Barnard and Rubin (1999).

    The total variance is T = U + V, where U is the mean of `variances`, and V, on d degrees of freedom, comes from
    `_between`. With the share g = V / T, the complete-data degrees of freedom n, and e(n) = (n + 1) / (n + 3):
        1 / df = g^2 / d + 1 / (e(n) n (1 - g))
        fmi = 1 - (1 - g) e(df) / e(n)
    """
    estimate, within = estimates.mean(0), variances.mean(0)
    complete = np.broadcast_to(complete_df, estimate.shape).astype(float)
    if len(estimates) == 1:
        return Pooled(estimate, np.sqrt(within), complete, np.zeros_like(estimate))
    between = _between(estimates, values)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = between.variance / (within + between.variance)
        df = 1 / (share**2 / between.df + 1 / (_efficiency(complete) * complete * (1 - share)))
        fmi = 1 - (1 - share) * _efficiency(df) / _efficiency(complete)
    of_gaps = None if between.of_gaps is None else fmi * between.of_gaps
    return Pooled(estimate, np.sqrt(within + between.variance), df, fmi, of_gaps)


def _efficiency(df: Array) -> Array:
    """(df + 1) / (df + 3): the information in a t distribution, relative to a normal one."""
    return 1 - 2 / (df + 3)


def joint_test(
    estimates: Array, covariances: Array, complete_df: float = math.inf, values: int = 1
) -> tuple[float, float, float]:
    """The F statistic that all these k > 1 coefficients are zero, its denominator degrees of freedom, and its p-value.

    D1 = Q' U^-1 Q / (k (1 + r)), from the mean estimate Q and the mean covariance U. The mean relative increase in
    variance is r = (1 + 1/m) trace(B U^-1) / k, or its nested form (Li, Raghunathan and Rubin, 1991).
    """
    (count, size), within = estimates.shape, covariances.mean(0)
    if not (complete_df > 0 and _is_invertible(within)):
        return math.nan, math.nan, math.nan
    # Near singularity the covariance still has a root, where rounding can leave its inverse without one.
    white, increase, df = np.linalg.solve(np.linalg.cholesky(within), estimates.T).T, 0.0, complete_df
    if count > 1:
        between = _between(white, values, averaged=True)
        increase = float(between.variance)
        df = _joint_df(increase, size, size * float(between.df), complete_df)
    statistic = float((white.mean(0) ** 2).sum()) / size / (1 + increase)
    return statistic, df, float(fdtrc(size, min(df, 1e9), statistic))


def _is_invertible(covariance: Array) -> bool:
    errors = np.sqrt(np.diag(covariance))
    if not (np.isfinite(covariance).all() and (errors > 0).all()):
        return False
    return bool(np.linalg.eigvalsh(covariance / np.outer(errors, errors))[0] > 1e-10)


def _joint_df(increase: float, size: int, t: float, complete_df: float) -> float:
    """Reiter's (2007) degrees of freedom; where they do not exist, those of Li et al. (1991), capped.

    `t` is the degrees of freedom of `increase`, the relative increase in variance r. For k coefficients, Li's
    are 4 + (t - 4) (1 + (1 - 2/t) / r)^2 if t > 4, and else t (1 + 1/k) (1 + 1/r)^2 / 2.
    """
    increase = max(increase, 1e-12)
    if t > 4:
        large_sample = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    else:
        large_sample = t * (1 + 1 / size) * (1 + 1 / increase) ** 2 / 2
    if math.isinf(complete_df):
        return large_sample
    observed = complete_df * (complete_df + 1) / (complete_df + 3)
    if t > 4:
        a = increase * t / (t - 2)
        c1, c2, b = observed - 2 * (1 + a), observed - 4 * (1 + a), 1 + a
        if c2 > 0:
            leading = c1 / (b**2 * c2)
            rest = 8 * c1 / (b * c2**2) + 4 / (b * c2) + 4 / (c1 * c2) + 16 * c1 / c2**3 + 8 / c2**2
            return 4 + 1 / (1 / c2 + a**2 * (leading + rest) / (t - 4))
    return 1 / (1 / large_sample + (1 + increase) / observed)


@dataclass(frozen=True)
class Heterogeneity:
    """All but the count is NaN for fewer than two estimates."""

    subgroups: int
    mean: float = math.nan  # of the distribution of true effects
    mean_low: float = math.nan
    mean_high: float = math.nan
    tau: float = math.nan  # its standard deviation
    i_squared: float = math.nan  # the share of the estimates' spread that is beyond chance
    q: float = math.nan
    p_value: float = math.nan  # of Q, if all true effects are equal


def heterogeneity(estimates: Array, errors: Array) -> Heterogeneity:
    """The random-effects model b_k ~ N(mu, tau^2 + s_k^2), by moments (DerSimonian and Laird, 1986).

    With w = 1 / s^2: Q = sum w (b - b_w)^2, tau^2 = (Q - df) / (sum w - sum w^2 / sum w), I^2 = (Q - df) / Q.
    The mean weights by v = 1 / (s^2 + tau^2). Its t interval has the variance max(1, Q_v / df) / sum v
    (Knapp and Hartung, 2003), since a normal one is too short for few subgroups.
    """
    if (df := len(estimates) - 1) < 1:
        return Heterogeneity(len(estimates))
    weights = errors**-2.0
    q = _spread(estimates, weights)
    excess = max(q - df, 0.0)
    tau_squared = excess / (weights.sum() - (weights**2).sum() / weights.sum())
    weights = 1 / (errors**2 + tau_squared)
    mean = float(np.average(estimates, weights=weights))
    reach = float(stdtrit(df, 0.975)) * math.sqrt(max(_spread(estimates, weights) / df, 1.0) / weights.sum())
    share = excess / q if excess else 0.0
    return Heterogeneity(
        df + 1, mean, mean - reach, mean + reach, math.sqrt(tau_squared), share, q, float(chdtrc(df, q))
    )


def _spread(estimates: Array, weights: Array) -> float:
    return float(weights @ (estimates - np.average(estimates, weights=weights)) ** 2)
