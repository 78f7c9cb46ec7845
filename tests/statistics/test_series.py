import numpy as np
import pytest
from scipy import signal, stats

from bigboro_jax.statistics.series import integrated_time, mean_error, ratio_of_sums, time_error

ALPHA = 2e-4


def correlated(seed, *shape):
    """Rows with ρ(t) = 0.8 ** t, and so the integrated time 4.5."""
    noise = np.random.default_rng(seed).normal(size=(*shape[:-1], shape[-1] + 100))
    return signal.lfilter([0.6], [1, -0.8], noise)[..., 100:]


def judged(rows):
    return ratio_of_sums((50 + rows).sum(), rows.size, 50 + rows, np.ones_like(rows))


def test_error_of_the_mean_allows_for_correlation():
    series = correlated(0, 300, 2, 500)
    errors, trusted = np.array([mean_error(rows) for rows in series]).T
    chi2 = (series.mean(axis=(1, 2)) ** 2).sum() / np.mean(errors**2)
    assert ALPHA < stats.chi2.cdf(chi2, 300) < 1 - ALPHA
    assert trusted.mean() > 0.9
    assert not mean_error(np.linspace(0, 1, 200)[None])[1]


def test_the_integrated_time_and_its_error_are_right():
    series = correlated(1, 200, 2, 1000) + 1j * correlated(2, 200, 2, 1000)
    times = np.array([integrated_time(rows) for rows in series])
    assert abs(times.mean() - 4.5) < 4 * times.std() / np.sqrt(200)
    assert abs(np.log(time_error(4.5, 2000) / times.std())) < 4 / np.sqrt(2 * 200)


@pytest.mark.parametrize("noise", [0.5, 4])
def test_a_stuck_series_has_no_time_although_its_noise_is_white(noise):
    assert integrated_time(1 + noise * np.random.default_rng(3).normal(size=(2, 1000))) is None


def test_sound_runs_neither_drift_nor_disagree():
    means = [judged(rows) for rows in correlated(4, 200, 4, 256)]
    assert sum(mean.drifts or mean.disagrees for mean in means) <= stats.binom.isf(ALPHA, 200, 0.01)


@pytest.mark.parametrize(
    ("flaw", "where", "shift"), [("drifts", np.s_[:, :20], 4), ("disagrees", np.s_[0], 2)]
)
def test_a_transient_and_a_stray_run_are_seen(flaw, where, shift):
    rows = correlated(5, 4, 256)
    rows[where] += shift
    assert getattr(judged(rows), flaw)
