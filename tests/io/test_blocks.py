import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from natflow.io import _blocks
from natflow.io._blocks import SamplingStack, SeriesStack, StoredSeries
from natflow.methods.correlation._sources import InMemory, Thinned, over_blocks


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


@pytest.mark.parametrize("features", [slice(19_990, 20_100), slice(3, 4), slice(5, 50, 7)])
def test_a_few_columns_of_long_rows_are_read_without_the_rest(tmp_path, monkeypatch, features):
    series = np.random.default_rng(0).normal(size=(5, 20_000)).astype(np.float32)
    np.save(tmp_path / "run.npy", series)
    stack = SeriesStack([tmp_path / "run.npy"])
    monkeypatch.delattr(np, "memmap")  # the system would read the whole file around its pages
    np.testing.assert_array_equal(stack.read(features)[0], series[:, features])


def test_reading_ahead_gives_any_blocks_in_any_order(stored, monkeypatch):
    series, stack = stored
    monkeypatch.setattr(_blocks, "_FEWEST_AHEAD", 0)

    @given(st.lists(st.tuples(st.integers(0, 2999), st.integers(1, 1200)), max_size=6))
    def check(blocks):
        read = stack.reading_ahead()
        for first, width in blocks:
            features = slice(first, first + width)
            np.testing.assert_array_equal(read(features), series[:, :, features])

    check()


@pytest.mark.parametrize(
    ("blocks", "pieces"), [([100] * 30, [1000] * 3), ([1400, 100] * 2, [1400, 100] * 2)]
)
def test_blocks_in_order_read_each_value_once(stored, monkeypatch, blocks, pieces):
    stack, widths, read = stored[1], [], StoredSeries.read

    def counting(file, features, out):
        widths.append(out.shape[1])
        read(file, features, out)

    monkeypatch.setattr(_blocks, "_FEWEST_AHEAD", 0)
    monkeypatch.setattr(StoredSeries, "read", counting)
    ahead = stack.reading_ahead()
    for stop, width in zip(np.cumsum(blocks), blocks, strict=True):
        ahead(slice(stop - width, stop))
    assert widths == list(np.repeat(pieces, 4))


@pytest.mark.parametrize("threads", [1, 3])
def test_slabs_that_share_their_memory_give_every_feature_once(stored, threads):
    (series, stack), seen = stored, np.zeros((2, 4, 5, 1000), np.float32)

    def keep(features, *values):
        seen[:, :, :, features] += values

    over_blocks(keep, [Thinned(stack, 3), InMemory(series[:, :, :1000])], 7, threads=threads)
    np.testing.assert_array_equal(seen, [series[:, :, ::3], series[:, :, :1000]])
