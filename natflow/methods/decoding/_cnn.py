"""The one-dimensional CNN of Yu et al. (2022), which classifies single voxels' series.

This module imports JAX, which does not survive a fork: import it in the process that trains.

Shapes: N excerpts, V voxels, L volumes, B series, K classes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.special import log_softmax

from natflow.methods.decoding._fast_convolution import WIDTH, convolve
from natflow.methods.resampling._draws import feature_blocks

FILTERS = (40, 32, 24, 16, 8)
BATCH = 64
# One compiled call takes this many steps, so a single compilation serves any amount of data.
STEPS_PER_CALL = 25
_PREDICTION_BATCH = 128
_CHECKPOINTS = 10
_CHECKED_SERIES = 256
_OPTIMIZERS = {"adam": optax.scale_by_adam, "sgd": optax.identity}

# A (weights, bias) for each convolution, and then for the dense layer.
Layers = list[tuple[Any, Any]]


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


def initial_layers(rng: np.random.Generator, length: int, n_classes: int) -> Layers:
    """Return Glorot-uniform weights and zero biases, as Keras starts with."""
    shapes: list[tuple[int, ...]] = [(WIDTH, *pair) for pair in pairwise((1, *FILTERS))]
    shapes.append((max(length // 16, 1) * FILTERS[-1], n_classes))
    limits = [np.sqrt(6 / (np.prod(shape[:-2]) * sum(shape[-2:]))) for shape in shapes]
    return [
        (rng.uniform(-limit, limit, shape).astype(np.float32), np.zeros(shape[-1], np.float32))
        for shape, limit in zip(shapes, limits, strict=True)
    ]


def network(layers: Layers, series: Any) -> Any:
    """Return the (B, K) logits of (B, L) series. Pooling stops once one time point is left."""
    maps = series.T[..., None]
    for depth, (kernel, bias) in enumerate(layers[:-1]):
        if depth > 0 and len(maps) > 1:
            twos = convolve(maps, kernel, len(maps) // 2 * 2).reshape(-1, 2, len(series), len(bias))
            maps = jnp.where(twos[:, 0] > twos[:, 1], twos[:, 0], twos[:, 1])
        else:
            maps = convolve(maps, kernel, len(maps))
        # Bias and ReLU commute with max-pooling, and cost half as much after it.
        maps = jax.nn.relu(maps + bias)
    weights, bias = layers[-1]
    return maps.swapaxes(0, 1).reshape(len(series), -1) @ weights + bias


def _loss(layers: Layers, series: Any, labels: Any) -> tuple[Any, Any]:
    logits = network(layers, series)
    loss = optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean()
    return loss, jnp.stack([loss, jnp.mean(logits.argmax(axis=1) == labels)])


def _compile(function: Callable[..., Any], *examples: Any) -> Any:
    lowered = jax.jit(function).lower(*examples)
    try:  # halves the time of compiling, in the versions of XLA that know the option
        return lowered.compile({"xla_cpu_use_fusion_emitters": False})
    except jax.errors.JaxRuntimeError:
        return lowered.compile()


def _optimizer_state(optimizer: str, layers: Layers) -> Any:
    shapes = jax.eval_shape(_OPTIMIZERS[optimizer]().init, layers)
    return jax.tree.map(lambda shape: np.zeros(shape.shape, shape.dtype), shapes)


@cache
def _trainer(length: int, n_classes: int, optimizer: str) -> Any:
    direction = _OPTIMIZERS[optimizer]()

    def take_steps(state: Any, series: Any, labels: Any, rate: Any) -> Any:
        def step(state: Any, batch: Any) -> Any:
            layers, memory = state
            gradient, scores = jax.grad(_loss, has_aux=True)(layers, *batch)
            change, memory = direction.update(gradient, memory)
            return (jax.tree.map(lambda w, d: w - rate * d, layers, change), memory), scores

        return jax.lax.scan(step, state, (series, labels))

    layers = initial_layers(np.random.default_rng(0), length, n_classes)
    series = np.zeros((STEPS_PER_CALL, BATCH, length), np.float32)
    labels = np.zeros((STEPS_PER_CALL, BATCH), np.int32)
    state = (layers, _optimizer_state(optimizer, layers))
    return _compile(take_steps, state, series, labels, np.float32(0))


@cache
def _predictor(length: int, n_classes: int) -> Any:
    layers = initial_layers(np.random.default_rng(0), length, n_classes)
    return _compile(network, layers, np.zeros((_PREDICTION_BATCH, length), np.float32))


def predict(layers: Layers, series: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the (B, K) logits of those (N, V, L) series whose (B, 2) indices are ``chosen``."""
    length, n_classes = series.shape[-1], len(layers[-1][1])
    logits = np.empty((len(chosen), n_classes), np.float32)
    for rows in feature_blocks(len(chosen), _PREDICTION_BATCH):
        batch, size = np.zeros((_PREDICTION_BATCH, length), np.float32), rows.stop - rows.start
        batch[:size] = series[tuple(chosen[rows].T)]
        logits[rows] = np.asarray(_predictor(length, n_classes)(layers, batch))[:size]
    return logits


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
    *,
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
    layers = initial_layers(rng, length, n_classes)
    state = (layers, _optimizer_state(optimizer, layers))
    take_steps, draw = _trainer(length, n_classes, optimizer), _balanced_sampler(train, labels)
    watched = _balanced_sampler(test, labels)(rng.spawn(1)[0], _CHECKED_SERIES)
    truth = labels[watched[:, 0]]
    calls, curve = -(-steps // STEPS_PER_CALL), []
    for call in range(1, calls + 1):
        excerpt, voxel = draw(rng, STEPS_PER_CALL * BATCH).T.reshape(2, STEPS_PER_CALL, BATCH)
        batches = np.asarray(series[excerpt, voxel], np.float32), labels[excerpt].astype(np.int32)
        state, scores = take_steps(state, *batches, np.float32(learning_rate))
        scores = np.asarray(scores).mean(axis=0)
        if call == 1 or call * _CHECKPOINTS // calls > (call - 1) * _CHECKPOINTS // calls:
            logits = predict(state[0], series, watched)
            loss = -log_softmax(logits, axis=1)[np.arange(len(truth)), truth].mean()
            curve.append([call * STEPS_PER_CALL, *scores, loss, np.mean(logits.argmax(1) == truth)])
    return TrainedCNN(jax.tree.map(np.asarray, state[0]), np.array(curve))
