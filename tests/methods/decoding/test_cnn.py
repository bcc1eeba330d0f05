import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import log_softmax, softmax

from natflow.methods.decoding import _cnn as cnn
from natflow.methods.decoding._network import Network, initial_layers
from natflow.methods.decoding._small_products import Product, Products


def windows_of(maps):
    return sliding_window_view(np.pad(maps, ((0, 0), (3, 3), (0, 0))), 7, axis=1)


def plain_network(layers, series):
    """The paper's figure 2, layer by layer in float64; also each layer's input and activation."""
    maps, kept = series[..., None].astype(float), []
    for depth, (kernel, bias) in enumerate(layers[:-1]):
        active = np.maximum(np.tensordot(windows_of(maps), kernel, ((3, 2), (0, 1))) + bias, 0)
        kept.append((maps, active))
        maps = active
        if depth > 0 and (half := maps.shape[1] // 2):
            maps = maps[:, : 2 * half].reshape(len(maps), half, 2, -1).max(axis=2)
    return maps.reshape(len(maps), -1) @ layers[-1][0] + layers[-1][1], kept, maps


def plain_gradients(layers, series, labels):
    """Textbook backpropagation of the summed cross-entropy."""
    logits, kept, after = plain_network(layers, series)
    errors = softmax(logits, axis=1) - np.eye(logits.shape[1])[labels]
    found = [(after.reshape(len(series), -1).T @ errors, errors.sum(axis=0))]
    pull = (errors @ layers[-1][0].T).reshape(after.shape)
    for (kernel, _), (before, active) in zip(layers[-2::-1], kept[::-1], strict=True):
        pool = 1 if after.shape == active.shape else 2
        spread, used = np.zeros_like(active), slice(pool * after.shape[1])
        spread[:, used] = pull.repeat(pool, 1) * (active[:, used] == after.repeat(pool, 1))
        spread *= active > 0
        of_kernel = np.tensordot(windows_of(before), spread, ((0, 1), (0, 1))).swapaxes(0, 1)
        found.insert(0, (of_kernel, spread.sum(axis=(0, 1))))
        pull, after = np.tensordot(windows_of(spread), kernel[::-1], ((3, 2), (0, 2))), before
    return found


def random_network(rng, length):
    layers = initial_layers(rng, length, 3)
    return [(w, rng.normal(0, 0.05, b.shape).astype(np.float32)) for w, b in layers]


@pytest.mark.parametrize("length", [8, 9, 23, 60, 125])
def test_the_network_and_its_gradients_are_the_plain_ones(length):
    rng = np.random.default_rng(0)
    layers = random_network(rng, length)
    assert [w.shape for w, _ in layers[:5]] == [
        (7, 1, 40), (7, 40, 32), (7, 32, 24), (7, 24, 16), (7, 16, 8),
    ]  # fmt: skip
    series, labels = rng.normal(size=(16, length)).astype(np.float32), rng.integers(3, size=16)
    network = Network(length)
    for _ in range(2):  # nothing of the first pass may be left in the working arrays
        network.load(layers)
        logits = network.run(series, labels)
    np.testing.assert_allclose(logits, plain_network(layers, series)[0], atol=2e-4)
    expected = plain_gradients(layers, series, labels)
    for found, plain in zip(sum(network.gradients(), ()), sum(expected, ()), strict=True):
        assert np.linalg.norm(found - plain) < 5e-3 * np.linalg.norm(plain)


def test_the_plain_gradients_are_the_slopes_of_the_loss():
    rng = np.random.default_rng(1)
    layers, series, labels = random_network(rng, 23), rng.normal(size=(3, 23)), np.arange(3)
    nudges = [(rng.normal(size=w.shape), rng.normal(size=b.shape)) for w, b in layers]

    def loss(size):
        pairs = zip(layers, nudges, strict=True)
        moved = [(w + size * dw, b + size * db) for (w, b), (dw, db) in pairs]
        return -np.trace(log_softmax(plain_network(moved, series)[0], axis=1))

    parts = zip(sum(plain_gradients(layers, series, labels), ()), sum(nudges, ()), strict=True)
    slope = sum((gradient * nudge).sum() for gradient, nudge in parts)
    assert slope == pytest.approx((loss(1e-8) - loss(-1e-8)) / 2e-8, rel=1e-5)


@pytest.mark.parametrize("optimizer", ["adam", "sgd"])
def test_the_optimizers_are_scikit_learns(optimizer):
    from sklearn.neural_network._stochastic_optimizers import AdamOptimizer, SGDOptimizer

    rng = np.random.default_rng(2)
    expected = [rng.normal(size=shape).astype(np.float32) for shape in ((4, 3), (3,))]
    ours = cnn._Descent([tuple(expected)], optimizer, 0.01)
    adam, plain = AdamOptimizer(expected, 0.01), SGDOptimizer(expected, 0.01, momentum=0)
    for _ in range(30):
        mean = [rng.normal(0.3, 1, part.shape).astype(np.float32) for part in expected]
        ours.step([tuple(cnn.BATCH * part for part in mean)])
        (adam if optimizer == "adam" else plain).update_params(expected, mean)
    for found, peer in zip(ours.layers[0], expected, strict=True):
        np.testing.assert_allclose(found, peer, atol=1e-5)


@given(st.integers(1, 6), st.integers(1, 7), st.integers(1, 9), st.booleans())
def test_small_products_are_numpys_and_write_nowhere_else(fours, eights, depth, add):
    rng, m, n = np.random.default_rng(depth), 4 * fours, 8 * eights
    a = rng.normal(size=(depth, m, 3)).astype(np.float32).T
    b = rng.normal(size=(3, depth, n + 1)).astype(np.float32)[..., 1:]
    room = np.ones((4, m + 1, n + 3), np.float32)
    expected = room.copy()
    expected[:3, :m, :n] = a @ b + add
    Products(Product(room[:3, :m, :n], a, b, add))()
    np.testing.assert_allclose(room, expected, atol=1e-5)


@pytest.mark.parametrize(("m", "depth", "n"), [(5, 2, 8), (4, 2, 12), (4, 3, 8)])
def test_a_product_that_the_blocks_would_overrun_is_refused(m, depth, n):
    shapes = (1, m, n), (1, m, 2), (1, depth, n)
    with pytest.raises(ValueError, match="does not"):
        Products(Product(*(np.zeros(shape, np.float32) for shape in shapes)))


def test_it_learns_a_rhythm_and_held_out_series_have_no_influence():
    """12 excerpts of a slow rhythm and 28 of a fast one, at 19 voxels; a quarter is held out."""
    rng = np.random.default_rng(2)
    labels = (np.arange(40) >= 12).astype(int)
    angles = np.where(labels, 1.8, 0.5)[:, None, None] * np.arange(24)
    series = np.sin(angles + rng.uniform(0, 7, (40, 19, 1))) + rng.normal(0, 0.7, (40, 19, 24))
    test = np.repeat(np.arange(40)[:, None] % 4 == 0, 19, axis=1)
    trained = cnn.train_cnn(series, labels, ~test, test, np.random.default_rng(0), steps=50)
    logits = cnn.predict(trained.layers, series, places := np.argwhere(test))
    np.testing.assert_allclose(logits, plain_network(trained.layers, series[test])[0], atol=5e-3)
    answers = logits.argmax(axis=1)
    assert all(np.mean(answers[labels[places[:, 0]] == k] == k) > 0.85 for k in (0, 1))
    assert trained.curve[:, 0].tolist() == [25, 50]
    assert trained.curve[-1, 3] < 0.5 * np.log(2)

    spoilt = np.where(test[..., None], 9.0, series)
    again = cnn.train_cnn(spoilt, labels, ~test, test, np.random.default_rng(0), steps=50)
    np.testing.assert_array_equal(again.layers[2][0], trained.layers[2][0])
