"""Training the CNN of Yu et al. (2022), which classifies single voxels' series.

Shapes: N excerpts, V voxels, L volumes, B series, K classes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from natflow.methods.decoding._network import GROUP, Layers, Network, initial_layers
from natflow.methods.resampling._draws import feature_blocks

BATCH = 64
# Series are drawn and read for this many steps at a time.
STEPS_PER_ROUND = 25
_CHECKPOINTS = 10
_CHECKED_SERIES = 256
# Kingma and Ba's (2015) defaults.
_DECAY, _SQUARE_DECAY, _EPSILON = 0.9, 0.999, 1e-8
# Moments of dead units decay for ever, and arithmetic on subnormal numbers is slow.
_NEGLIGIBLE = 1e-30


@dataclass(frozen=True)
class TrainedCNN:
    """A trained network.

    Attributes
    ----------
    layers : list of (weights, bias)
    curve : (checkpoints, 5) array
        Steps taken; loss and accuracy on the latest batches; both on a sample of held-out series.
    """

    layers: Layers
    curve: np.ndarray


class _Descent:
    """Adam or plain gradient descent on ``layers``, which are views of one vector."""

    def __init__(self, layers: Layers, optimizer: str, rate: float) -> None:
        self._is_adam, self._rate = {"adam": True, "sgd": False}[optimizer], rate
        self._weights = _joined(layers)
        parts = [part for layer in layers for part in layer]
        pieces = np.split(self._weights, np.cumsum([part.size for part in parts[:-1]]))
        views = [piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True)]
        self.layers = list(zip(views[::2], views[1::2], strict=True))
        self._moments, self._taken = np.zeros((2, self._weights.size), np.float32), 0

    def step(self, gradients: Layers) -> None:
        """Take a step, from the gradients of a batch's summed loss."""
        change = _joined(gradients) / BATCH
        if self._is_adam:
            self._taken += 1
            mean, square = self._moments
            mean += (1 - _DECAY) * (change - mean)
            square += (1 - _SQUARE_DECAY) * (change * change - square)
            spread = np.sqrt(square / (1 - _SQUARE_DECAY**self._taken)) + _EPSILON
            change = mean / (1 - _DECAY**self._taken) / spread
            if self._taken % STEPS_PER_ROUND == 0:
                self._moments *= np.abs(self._moments) > _NEGLIGIBLE
        self._weights -= self._rate * change


def _joined(layers: Layers) -> np.ndarray:
    return np.concatenate([part.ravel() for layer in layers for part in layer])


def _scores(logits: np.ndarray, labels: np.ndarray) -> list[float]:
    """Return the mean cross-entropy and the accuracy."""
    loss = -log_softmax(logits, axis=1)[np.arange(len(labels)), labels].mean()
    return [loss, np.mean(logits.argmax(axis=1) == labels)]


def predict(layers: Layers, series: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the (B, K) logits of those (N, V, L) series whose (B, 2) indices are ``chosen``."""
    network = Network(series.shape[-1])
    network.load(layers)
    whole_groups = np.resize(chosen, (-(-len(chosen) // GROUP) * GROUP, 2))
    logits = [
        network.run(np.asarray(series[tuple(whole_groups[rows].T)], np.float32))
        for rows in feature_blocks(len(whole_groups), STEPS_PER_ROUND * BATCH)
    ]
    return np.concatenate(logits)[: len(chosen)]


def _balanced_sampler(
    allowed: np.ndarray, labels: np.ndarray
) -> Callable[[np.random.Generator, int], np.ndarray]:
    """Return a function that draws (B, 2) indices of allowed series, each class as often."""
    places = np.argwhere(allowed)
    places = places[np.argsort(labels[places[:, 0]], kind="stable")]
    _, starts, sizes = np.unique(labels[places[:, 0]], return_index=True, return_counts=True)

    def sample(rng: np.random.Generator, count: int) -> np.ndarray:
        classes = np.arange(count) % len(sizes)
        return places[starts[classes] + rng.integers(sizes[classes])]

    return sample


def train_cnn(
    series: np.ndarray,
    labels: np.ndarray,
    train: np.ndarray,
    test: np.ndarray,
    rng: np.random.Generator,
    steps: int = 1000,
    optimizer: str = "adam",
    learning_rate: float = 1e-3,
) -> TrainedCNN:
    """Train the network on batches of 64 series, drawn at random and equally from the classes.

    Parameters
    ----------
    series : (N, V, L) array
        Only the series that are drawn are read, so it may be memory-mapped.
    labels : (N,) array
        Each excerpt's class, 0 .. K - 1.
    train, test : (N, V) bool arrays
        The test series give the learning curve, and have no influence on the network.
    steps : int
        Rounded up to a multiple of 25.
    optimizer : {"adam", "sgd"}
    """
    length, n_classes = series.shape[-1], int(labels.max()) + 1
    descent = _Descent(initial_layers(rng, length, n_classes), optimizer, learning_rate)
    layers, network = descent.layers, Network(length)
    draw = _balanced_sampler(train, labels)
    watched = _balanced_sampler(test, labels)(rng.spawn(1)[0], _CHECKED_SERIES)
    rounds, curve = -(-steps // STEPS_PER_ROUND), []
    for done in range(1, rounds + 1):
        excerpt, voxel = draw(rng, STEPS_PER_ROUND * BATCH).T.reshape(2, STEPS_PER_ROUND, BATCH)
        truth, logits = labels[excerpt], []
        batches = np.asarray(series[excerpt, voxel], np.float32)
        for batch, classes in zip(batches, truth, strict=True):
            network.load(layers)
            logits.append(network.run(batch, classes))
            descent.step(network.gradients())
        if done == 1 or done * _CHECKPOINTS // rounds > (done - 1) * _CHECKPOINTS // rounds:
            trained = _scores(np.concatenate(logits), truth.ravel())
            held_out = _scores(predict(layers, series, watched), labels[watched[:, 0]])
            curve.append([done * STEPS_PER_ROUND, *trained, *held_out])
    return TrainedCNN(layers, np.array(curve))
