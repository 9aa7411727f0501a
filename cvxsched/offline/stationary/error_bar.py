"""The standard error of a mean over slots that may be correlated in time."""

import numpy as np

from cvxsched.arrays import Array


def standard_error(series: Array) -> float:
    """From the autocovariances, summed in pairs while these are positive and falling.

    That is Geyer's initial monotone sequence ("Practical Markov chain Monte Carlo"). It is never taken below
    the error of independent draws.
    """
    count = len(series)
    if count < 2:
        return np.nan
    spectrum = np.fft.rfft(series - series.mean(), 2 * count)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:count] / count
    pairs = covariance[: count - count % 2].reshape(-1, 2).sum(axis=1)
    pairs = np.minimum.accumulate(pairs[: int(np.argmax(np.append(pairs, 0.0) <= 0))])
    # Deviations are taken from the sample's own mean, which hides about this share of the variance.
    hidden = min(4 * len(pairs) / count, 0.75)
    correlated = (2 * pairs.sum() - covariance[0]) / (1 - hidden) if count >= 20 else 0.0
    return float(np.sqrt(max(correlated, covariance[0] * count / (count - 1)) / count))


def standard_error_over_rows(series: Array, rows: Array) -> float:
    """For samples that are measured rows, shuffled and perhaps repeated. Repeats add no information."""
    counts = np.bincount(rows)
    in_time = np.bincount(rows, series)[counts > 0] / counts[counts > 0]
    return float(np.fmax(standard_error(in_time), standard_error(series)))
