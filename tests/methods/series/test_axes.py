import numpy as np
import pytest

from natflow import methods
from tests import real_series


def test_real_series_in_brainiaks_order_are_refused(shared_data):
    series = real_series.song(shared_data, "sitcom")[:10, :200]
    with pytest.raises(ValueError, match="moveaxis"):
        methods.isc(np.moveaxis(series, 0, -1))


def test_white_noise_in_that_order_gets_a_warning_and_a_list_gets_none(recwarn):
    series = np.random.default_rng(0).normal(size=(60, 30, 8))
    listed = methods.isc(list(series))
    assert not recwarn
    with pytest.warns(UserWarning, match="BrainIAK"):
        np.testing.assert_array_equal(methods.isc(series), listed)
