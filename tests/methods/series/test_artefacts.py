import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from natflow.methods.series._artefacts import drift_strength, profile_run, transient
from tests import real_series


def look(series):
    profiles = [profile_run(run) for run in series]
    return drift_strength(profiles) > 0, transient(profiles)[0]


@pytest.mark.parametrize("condition", ["sitcom", "documentary", "rest"])
@pytest.mark.parametrize("volumes", [150, None])
def test_filtered_films_have_neither(shared_data, condition, volumes):
    assert look(real_series.song(shared_data, condition)[:, :volumes]) == (False, 0)


@pytest.mark.parametrize("seed", range(5))
def test_real_drifts_and_planted_transients_are_told_apart(shared_data, seed):
    rest = real_series.rest(shared_data, rng := np.random.default_rng(seed))
    drift, signs = real_series.drifts(shared_data, rng, rest.shape), rng.choice([-1, 1], (12, 1, 1))
    assert look(rest + drift) == look(rest + signs * drift) == (True, 0)
    assert look(rest + 3 * (np.arange(150) < 4)[:, None])[1] in (4, 5)
    has_drift, volumes = look(rest + signs * real_series.fading(150))
    assert not has_drift and 3 <= volumes <= 7
    assert look(rest + real_series.fading(150, 5) * (np.arange(100) < 10))[1] >= 3


@given(st.integers(1, 12), st.integers(5, 200), st.integers(1, 40), st.sampled_from([0, 0.5]))
def test_noise_has_neither_at_any_size(runs, volumes, features, memory):
    noise = np.random.default_rng(runs * volumes).normal(size=(runs, volumes + 20, features))
    series = 500 + lfilter([1], [1, -memory], noise, axis=1)[:, 20:]
    series[0, :, 0] = np.nan
    assert look(series) == (False, 0)
