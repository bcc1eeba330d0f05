import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from natflow.methods.series._surrogates import aaft
from natflow.simulate._core import ar1_noise


@given(st.lists(st.integers(-5, 5), min_size=3, max_size=40))
def test_a_surrogate_has_exactly_the_values_of_its_series(values):
    assert sorted(aaft(np.array(values, float), np.random.default_rng(0))) == sorted(values)


def test_surrogates_keep_autocorrelation_and_lose_everything_else():
    rng = np.random.default_rng(0)
    skewed = np.exp(ar1_noise(rng, 500, 0.8) / 2)
    surrogates = aaft(np.tile(skewed, (100, 1)), rng)

    def lag_one(series):
        return np.corrcoef(series[1:], series[:-1])[0, 1]

    assert abs(np.mean([lag_one(each) for each in surrogates]) - lag_one(skewed)) < 0.05
    between = np.corrcoef([skewed, *surrogates])
    assert abs(between[0, 1:].mean()) < 0.03
    assert abs(between[np.triu_indices(101, 1)].mean()) < 0.01
