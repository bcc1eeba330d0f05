import numpy as np
import pytest

from natflow.io._blocks import SamplingStack, SeriesStack


@pytest.fixture
def stored(tmp_path):
    series = np.random.default_rng(0).normal(size=(4, 5, 3000)).astype(np.float32)
    forms = [
        series[0],
        series[1].astype(float),
        np.asfortranarray(series[2]),
        series[3].astype(">f4"),
    ]
    for number, values in enumerate(forms):
        np.save(tmp_path / f"{number}.npy", values)
    return series, SeriesStack([tmp_path / f"{number}.npy" for number in range(4)])


@pytest.mark.parametrize(
    "features", [slice(None), slice(5, 40), slice(1500, 3100), slice(7, 3003, 7)]
)
def test_any_columns_of_any_layout_are_read_rightly(stored, features):
    series, stack = stored
    np.testing.assert_array_equal(stack.read(features), series[:, :, features])


def test_a_sample_is_whole_once_all_has_been_read_in_any_order(stored, tmp_path):
    series, stack = stored
    sampling = SamplingStack(stack, 7, tmp_path)
    for features in (slice(1102, 3000), slice(0, 1100), slice(1100, 1102)):
        sampling.read(features)
    np.testing.assert_array_equal(SeriesStack(sampling.paths).read(slice(None)), series[:, :, ::7])
