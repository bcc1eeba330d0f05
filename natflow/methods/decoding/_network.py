"""The layers of Yu et al.'s (2022) one-dimensional CNN, forward and backward.

The network is so small that a framework's overhead would outweigh its arithmetic.

Shapes: B series, G series of a group, L volumes, O filters, K classes.
"""

import math
from itertools import pairwise

import numpy as np

from natflow.methods._compiling import compiled
from natflow.methods._lanes import aligned_zeros
from natflow.methods.decoding._fast_convolution import (
    WIDTH,
    Convolution,
    FirstConvolution,
    tile_room,
)

FILTERS = (40, 32, 24, 16, 8)
_LAST = FILTERS[-1]
# So many series pass through the network at once: few enough to stay in the processor's cache.
GROUP = 8
# Less likely classes count as this unlikely, since arithmetic on subnormal numbers is slow.
_LEAST_LOG_ODDS = -30.0

# A (weights, bias) for each convolution, and then for the dense layer.
Layers = list[tuple[np.ndarray, np.ndarray]]


def initial_layers(rng: np.random.Generator, length: int, n_classes: int) -> Layers:
    """Return Glorot-uniform weights and zero biases, as Keras starts with."""
    shapes: list[tuple[int, ...]] = [(WIDTH, *pair) for pair in pairwise((1, *FILTERS))]
    shapes.append((max(length // 16, 1) * FILTERS[-1], n_classes))
    limits = [np.sqrt(6 / (np.prod(shape[:-2]) * sum(shape[-2:]))) for shape in shapes]
    return [
        (rng.uniform(-limit, limit, shape).astype(np.float32), np.zeros(shape[-1], np.float32))
        for shape, limit in zip(shapes, limits, strict=True)
    ]


@compiled
def _activate(outputs: np.ndarray, bias: np.ndarray, maps: np.ndarray) -> None:
    """Fill ``maps`` by bias, ReLU and, if they are shorter than the outputs, max-pooling by two."""
    pool = 1 + (len(maps) < len(outputs))
    for t in range(len(maps)):
        first, last = pool * t, pool * t + pool - 1
        for j in range(maps.shape[1]):
            larger = outputs[first, j] if outputs[first, j] > outputs[last, j] else outputs[last, j]
            value = larger + bias[j]
            maps[t, j] = np.float32(0) if value < 0 else value


@compiled
def _activate_back(
    outputs: np.ndarray, maps: np.ndarray, pull: np.ndarray, spread: np.ndarray, bias: np.ndarray
) -> None:
    """Take the maps' gradient ``pull`` to the outputs' ``spread``, and add to that of the bias."""
    for t in range(len(maps)):
        last = t if len(maps) == len(outputs) else 2 * t + 1
        for j in range(maps.shape[1]):
            spread[last, j] = passed = pull[t, j] * np.float32(maps[t, j] > 0)
            bias[j] += passed
        if last > t:
            before, after = spread[last - 1], spread[last]
            for j in range(maps.shape[1]):
                before[j] = won = after[j] * np.float32(outputs[last - 1, j] > outputs[last, j])
                after[j] -= won


@compiled
def _dense(maps: np.ndarray, weights: np.ndarray, bias: np.ndarray, logits: np.ndarray) -> None:
    """Fill (G, K) ``logits`` from (L, G O) maps and (L O, K) weights."""
    for series in range(GROUP):
        for k in range(len(bias)):
            total = bias[k]
            for row in range(len(weights)):
                total += maps[row // _LAST, series * _LAST + row % _LAST] * weights[row, k]
            logits[series, k] = total


@compiled
def _cross_entropy_back(logits: np.ndarray, labels: np.ndarray, errors: np.ndarray) -> None:
    """Fill ``errors`` with the (G, K) gradient of the summed cross-entropy."""
    for series in range(GROUP):
        largest, total = logits[series, 0], 0.0
        for logit in logits[series]:
            largest = max(largest, logit)
        for k in range(logits.shape[1]):
            errors[series, k] = odds = math.exp(max(logits[series, k] - largest, _LEAST_LOG_ODDS))
            total += odds
        for k in range(logits.shape[1]):
            errors[series, k] = errors[series, k] / total - (k == labels[series])


@compiled
def _dense_back(
    maps: np.ndarray,
    weights: np.ndarray,
    errors: np.ndarray,
    pull: np.ndarray,
    of_weights: np.ndarray,
    of_bias: np.ndarray,
) -> None:
    """Take the logits' gradient ``errors`` to the maps' ``pull``, and add to the layer's own."""
    for series in range(GROUP):
        for k in range(len(of_bias)):
            of_bias[k] += errors[series, k]
        for row in range(len(weights)):
            place, total = (row // _LAST, series * _LAST + row % _LAST), np.float32(0)
            for k in range(len(of_bias)):
                total += errors[series, k] * weights[row, k]
                of_weights[row, k] += errors[series, k] * maps[place]
            pull[place] = total


class Network:
    """The working arrays for series of ``length`` volumes. Pooling stops at one time point."""

    def __init__(self, length: int) -> None:
        *lengths, last = (max(length >> depth, 1) for depth in range(len(FILTERS)))
        scratch = tile_room(length, GROUP, FILTERS[0]), tile_room(length, GROUP, FILTERS[0])
        pooled = [
            Convolution(n, GROUP, channels, filters, scratch)
            for n, (channels, filters) in zip(lengths, pairwise(FILTERS), strict=True)
        ]
        first = FirstConvolution(length, GROUP, FILTERS[0])
        self._convolutions: list[FirstConvolution | Convolution] = [first, *pooled]
        # Each layer writes straight into the next one's signal.
        self._maps = [*(layer.signal for layer in pooled), aligned_zeros(last, GROUP * _LAST)]
        self._pulls = [*(layer.signal_gradient for layer in pooled), np.zeros_like(self._maps[-1])]
        self._dense_rows = last * _LAST

    def load(self, layers: Layers) -> None:
        """Take these float32 weights, and set their gradients to zero."""
        if len(layers[-1][0]) != self._dense_rows:
            raise ValueError("these layers were made for series of another length")
        for convolution, (kernel, _) in zip(self._convolutions, layers[:-1], strict=True):
            convolution.load(kernel)
        self._biases = [np.concatenate([bias] * GROUP) for _, bias in layers[:-1]]
        self._dense = layers[-1]
        self._of_biases = [np.zeros(len(bias), np.float32) for bias in self._biases]
        self._of_dense = np.zeros_like(layers[-1][0]), np.zeros_like(layers[-1][1])

    def _forward(self, series: np.ndarray, logits: np.ndarray) -> None:
        self._convolutions[0].signal[:] = series.T
        for depth, convolution in enumerate(self._convolutions):
            convolution.forward()
            _activate(convolution.outputs, self._biases[depth], self._maps[depth])
        _dense(self._maps[-1], *self._dense, logits)

    def _backward(self, errors: np.ndarray) -> None:
        _dense_back(self._maps[-1], self._dense[0], errors, self._pulls[-1], *self._of_dense)
        for depth in reversed(range(len(FILTERS))):
            convolution = self._convolutions[depth]
            through = convolution.outputs, self._maps[depth], self._pulls[depth]
            _activate_back(*through, convolution.output_gradient, self._of_biases[depth])
            convolution.backward()

    def run(self, series: np.ndarray, labels: np.ndarray | None = None) -> np.ndarray:
        """Return the (B, K) logits of (B, L) series, where B is a multiple of `GROUP`.

        With their (B,) labels, the gradients of the summed cross-entropy are added up too.
        """
        logits, errors = np.empty((2, len(series), len(self._dense[1])), np.float32)
        if len(series) % GROUP:
            raise ValueError(f"the series must come in groups of {GROUP}")
        for start in range(0, len(series), GROUP):
            group = slice(start, start + GROUP)
            self._forward(series[group], logits[group])
            if labels is not None:
                _cross_entropy_back(logits[group], labels[group], errors[group])
                self._backward(errors[group])
        return logits

    def gradients(self) -> Layers:
        """Return the gradients that were added up since `load`."""
        found = zip(self._convolutions, self._of_biases, strict=True)
        return [
            *((layer.kernel_gradient(), bias.reshape(GROUP, -1).sum(0)) for layer, bias in found),
            self._of_dense,
        ]
