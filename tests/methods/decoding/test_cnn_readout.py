import numpy as np
import pytest
from scipy import stats

from natflow.methods.decoding import _cnn_readout as readout


def kernel_with(spectrum):
    return np.fft.irfft([5, *(np.array(spectrum) * np.exp([1j, 2j, 3j]))], 7)


@pytest.mark.parametrize(
    ("spectrum", "name"),
    [
        ((3, 1, 1), "L"),
        ((1, 1, 3), "L'"),
        ((3, 1, 3), "V"),
        ((1, 3, 1), "V'"),
        ((1, 3, 3), "Gamma"),
        ((3, 3, 1), "Gamma'"),
    ],
)
def test_each_spectrum_gets_its_shape(spectrum, name):
    (index,) = readout.kernel_shapes(kernel_with(spectrum)[:, None])
    assert list(readout.SHAPES)[index] == name


def test_a_flat_spectrum_has_no_shape():
    assert readout.kernel_shapes(np.eye(7)).tolist() == [-1] * 7


def test_kernels_count_for_the_class_that_their_filter_favours():
    low, high = kernel_with((3, 1, 1)), kernel_with((1, 1, 3))
    kernels = np.stack([np.stack([low, low, high], 1), np.stack([high, high, high], 1)], 2)
    # Two time points by two filters; summed over time, filter 0 favours class 1.
    dense = np.array([[1.0, 0], [2, 0], [0, 3], [0, 1]])
    assert readout.shape_counts(kernels, dense)[:, :2].tolist() == [[0, 3], [2, 1]]


def test_exactly_sixty_percent_is_significant():
    rates, overall = readout.hit_rates(np.array([[3, 2], [6, 7]]), np.array([[5, 5], [10, 10]]))
    assert readout.reaches(overall, 0.6).tolist() == [True, False]
    assert readout.reaches(rates, 0.6).tolist() == [[True, False], [True, True]]
    guessing = readout.share_by_guessing(np.array([10.0]), 0.6, 2)
    assert guessing == pytest.approx(stats.binom.sf(5, 10, 0.5))
