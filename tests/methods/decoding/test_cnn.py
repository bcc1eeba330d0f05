import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

jax = pytest.importorskip("jax", reason="needs the extra 'cnn'")

from natflow.methods.decoding import _cnn as cnn  # noqa: E402
from natflow.methods.decoding._fast_convolution import convolve  # noqa: E402

# The workflow's test has this length too, so that the network is compiled once.
LENGTH = 24


def plain_convolution(maps, kernel):
    windows = sliding_window_view(np.pad(maps, ((0, 0), (3, 3), (0, 0))), 7, axis=1)
    return np.einsum("blck,kco->blo", windows, kernel, dtype=float)


def plain_network(layers, series):
    """The paper's figure 2, layer by layer."""
    maps = series[..., None]
    for depth, (kernel, bias) in enumerate(layers[:-1]):
        maps = np.maximum(plain_convolution(maps, kernel) + bias, 0)
        if depth > 0 and (half := maps.shape[1] // 2):
            maps = maps[:, : 2 * half].reshape(len(maps), half, 2, -1).max(axis=2)
    return maps.reshape(len(maps), -1) @ layers[-1][0] + layers[-1][1]


@pytest.mark.parametrize("length", [9, 60])
def test_the_network_is_the_papers(length):
    rng = np.random.default_rng(0)
    layers = [(w, rng.normal(0, 0.05, b.shape)) for w, b in cnn.initial_layers(rng, length, 3)]
    assert [w.shape for w, _ in layers[:5]] == [
        (7, 1, 40), (7, 40, 32), (7, 32, 24), (7, 24, 16), (7, 16, 8),
    ]  # fmt: skip
    series = rng.normal(size=(5, length)).astype(np.float32)
    found = jax.jit(cnn.network)(layers, series)
    np.testing.assert_allclose(found, plain_network(layers, series), atol=2e-4)


def test_the_fast_convolution_has_the_plain_ones_gradient():
    rng = np.random.default_rng(1)
    signal, pull = rng.normal(size=(2, 17, 3, 4)).astype(np.float32)
    kernel, nudge = rng.normal(size=(2, 7, 4, 4)).astype(np.float32)
    gradients = jax.jit(jax.grad(lambda x, w: (convolve(x, w, 17) * pull).sum(), (0, 1)))
    of_signal, of_kernel = map(np.asarray, gradients(signal, kernel))

    def plain(x, w):
        return (plain_convolution(x.swapaxes(0, 1), w).swapaxes(0, 1) * pull).sum()

    assert (of_kernel * nudge).sum() == pytest.approx(plain(signal, nudge), rel=1e-3)
    assert (of_signal * pull).sum() == pytest.approx(plain(pull, kernel), rel=1e-3)


@pytest.fixture(scope="module")
def rhythms():
    """12 excerpts of a slow rhythm and 28 of a fast one, at 20 voxels; a quarter is held out."""
    rng = np.random.default_rng(2)
    labels = (np.arange(40) >= 12).astype(int)
    angles = np.where(labels, 1.8, 0.5)[:, None, None] * np.arange(LENGTH)
    series = np.sin(angles + rng.uniform(0, 7, (40, 20, 1))) + rng.normal(0, 0.7, (40, 20, LENGTH))
    return series, labels, np.repeat(np.arange(40)[:, None] % 4 == 0, 20, axis=1)


def test_it_learns_a_rhythm_and_held_out_series_have_no_influence(rhythms):
    series, labels, test = rhythms
    trained = cnn.train_cnn(series, labels, ~test, test, np.random.default_rng(0), steps=50)
    places = np.argwhere(test)
    answers = cnn.predict(trained.layers, series, places).argmax(axis=1)
    assert all(np.mean(answers[labels[places[:, 0]] == k] == k) > 0.85 for k in (0, 1))
    assert trained.curve[:, 0].tolist() == [25, 50]
    assert trained.curve[-1, 3] < 0.5 * np.log(2)

    spoilt = np.where(test[..., None], 9.0, series)
    again = cnn.train_cnn(spoilt, labels, ~test, test, np.random.default_rng(0), steps=50)
    np.testing.assert_array_equal(again.layers[2][0], trained.layers[2][0])
