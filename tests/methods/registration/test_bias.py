import numpy as np
import pytest

from natflow.methods.registration._bias import without_coarse_bias
from natflow.methods.registration._warping import Image


@pytest.mark.parametrize("slope", [0, 1.5])
def test_a_gain_that_varies_tenfold_is_removed_and_the_air_stays_dark(slope):
    x, y, z = np.indices((30, 30, 30)) / 14.5 - 1
    head = x**2 + y**2 + z**2 < 0.6
    true = head * np.where(np.sin(12 * x) * np.sin(12 * z) > 0, 1000, 800)
    noise = np.abs(np.random.default_rng(0).normal(0, 5, head.shape))
    even = without_coarse_bias(
        Image(true * np.exp(slope * (y + x * x / 2)) + noise, np.eye(4))
    ).data
    assert np.log(even[head] / true[head]).std() < 0.02
    assert even[~head].max() < 0.1 * np.median(even[head])
