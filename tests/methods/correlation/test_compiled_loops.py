"""The compiled loops of large studies, against numpy and against rolling the series."""

import tracemalloc
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from natflow.methods import isc_contrast, lagged_isc, shift_test
from natflow.methods.correlation import _lag_tables, _unit_block
from natflow.methods.correlation._compiled_block import CompiledBlock
from natflow.methods.correlation._isc import unit_series
from natflow.methods.correlation._lag_kernel import compiled_lag_sums, compiled_peak_sums
from natflow.methods.correlation._unit_block import UnitBlock

# Around one and two vectors of 16 features.
WIDTHS = st.sampled_from([1, 5, 15, 16, 17, 32, 37])


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(1000, 5, shape).astype(np.float32)


def rolled_sums(unit, shifts, reach):
    def at(first, second, lag):
        return (np.roll(unit[first], lag, axis=0) * unit[second]).sum(axis=0, dtype=float)

    def best(first, second, lag):
        return np.max([at(first, second, lag + off) for off in range(-reach, reach + 1)], axis=0)

    pairs = list(combinations(range(len(unit)), 2))
    return np.array([sum(best(i, j, row[i] - row[j]) for i, j in pairs) for row in shifts])


@pytest.mark.parametrize("n_volumes", [*range(3, 50), 121, 147, 150, 361, 1024, 1486])
def test_every_kind_of_length_has_numpy_s_spectra_and_the_lags_of_rolling(n_volumes):
    block = CompiledBlock.of(noise(3, n_volumes, 18))
    assert_allclose(block.spectra(), np.fft.rfft(block.unit.astype(float), axis=1), atol=3e-6)
    shifts = np.random.default_rng(1).integers(n_volumes, size=(20, 3))
    found = compiled_lag_sums(block.unit, shifts, 0)
    assert_allclose(found, rolled_sums(block.unit, shifts, 0), atol=3e-6)


@given(st.integers(2, 18), st.sampled_from([40, 46, 63]), WIDTHS, st.integers(0, 4))
def test_lag_sums_equal_rolling_for_any_subjects_features_and_reach(n, n_volumes, width, reach):
    unit = unit_series(noise(n, n_volumes, width + 2))[0][:, :, 1:-1]
    shifts = np.random.default_rng(n).integers(n_volumes, size=(3, n))
    found = compiled_lag_sums(unit, shifts, reach)
    assert_allclose(found, rolled_sums(unit, shifts, reach), atol=2e-5)


@given(st.integers(2, 11), st.sampled_from([40, 46, 63]), WIDTHS, st.integers(0, 4))
def test_peak_sums_equal_rolling_by_either_route(n, n_volumes, width, reach):
    unit, lags = unit_series(noise(n, n_volumes, width))[0], np.arange(n_volumes)
    rolled = np.array([np.roll(unit, lag, axis=1) for lag in lags], float)
    tables = np.einsum("litf,jtf->lijf", rolled, unit)[:, *np.triu_indices(n, 1)]
    best = np.max([np.roll(tables, off, axis=0) for off in range(-reach, reach + 1)], axis=0)
    expected = np.sum([best[0], best.mean(axis=0), n_volumes * best.var(axis=0)], axis=1)
    for route in (compiled_peak_sums, _lag_tables.peak_sums):
        assert_allclose(route(unit, reach), expected, atol=2e-5)


def test_the_lag_loops_free_their_tables():
    unit, shifts = unit_series(noise(3, 1000, 4))[0], np.zeros((5, 3), int)

    def held_after(calls):
        for _ in range(calls):
            compiled_lag_sums(unit, shifts, 1), compiled_peak_sums(unit, 1)
        return tracemalloc.get_traced_memory()[0]

    held_after(1)
    tracemalloc.start()
    grown = held_after(50)
    tracemalloc.stop()
    assert grown < 64 * 1000  # one table


@given(st.integers(3, 9), st.integers(8, 40), WIDTHS)
def test_a_compiled_block_equals_numpy_s_also_where_series_are_unusable(n, n_volumes, width):
    series, other = noise(n, n_volumes, width), noise(n, n_volumes, width, seed=1)
    series[0, 5, 0], series[1, 7, width // 2], series[2, :, -1] = np.nan, np.inf, 1000.1
    before = series.copy()
    found, plain = CompiledBlock.of(series), UnitBlock(*unit_series(series))
    assert_array_equal(series, before)
    assert_array_equal(found.valid, plain.valid)
    assert_allclose(found.unit, plain.unit, atol=1e-7)
    assert_allclose(found.mean(), plain.mean(), atol=1e-7)
    assert_allclose(found.sums().leave_one_out, plain.sums().leave_one_out, atol=1e-7)
    assert_allclose(found.pairs(), plain.pairs(), atol=1e-6)
    second = CompiledBlock.of(other)
    assert_allclose(found.products(second), plain.products(second), atol=1e-6)


def test_real_series_give_the_same_tests_by_either_route(monkeypatch, shared_data):
    sitcom, documentary = (
        np.array([np.load(path)[:294, :70] for path in sorted(shared_data.glob(name))[:9]], "f4")
        for name in ("song/series/*_sitcom.npy", "song/series/*_documentary.npy")
    )
    sitcom[0, :, 3] = 0
    found = []
    for worth_compiling in (0, np.inf):
        monkeypatch.setattr(_unit_block, "_VALUES_WORTH_COMPILING", worth_compiling)
        monkeypatch.setattr(_lag_tables, "_LOOKUPS_WORTH_COMPILING", worth_compiling)
        contrast = isc_contrast(sitcom, documentary, draws=500)
        found.append((shift_test(sitcom, draws=200), contrast, lagged_isc(sitcom, 1, 5, draws=200)))
    for compiled, plain in zip(*found, strict=True):
        for name, values in vars(plain).items():
            assert_allclose(getattr(compiled, name), values, rtol=1e-3, atol=1e-6, err_msg=name)
