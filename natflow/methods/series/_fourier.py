"""Fourier transforms of 16 real series side by side, for use inside compiled loops.

Libraries transform one series at a time, which for the short series of fMRI leaves most of a vector
register idle. Here eight series are the real parts, and eight the imaginary parts, of eight complex
transforms that take the same steps. T volumes; a tile is (T, 16); K = T // 2 + 1 frequencies.
"""

import numpy as np

from natflow.methods._compiling import compiled
from natflow.methods._lanes import copy_in, inlined, load, store, times_i, zeros
from natflow.methods.series._fourier_plan import Plan


@inlined
def _turned(value: float, how: Plan, turn: int) -> float:
    # An index without a sign is not tested for counting from the end.
    return value * how.cosines[np.uintp(turn)] + times_i(value) * how.sines[np.uintp(turn)]


@inlined
def _pass_of_two(tile: np.ndarray, out: np.ndarray, done: int, how: Plan) -> None:
    gap, turn = len(tile) // 2, 0
    for at in range(gap):
        turn = at if at == turn + done else turn
        a, b = load(tile, at), load(tile, at + gap)
        store(out, at + turn, a + b)
        store(out, at + turn + done, _turned(a - b, how, turn))


@inlined
def _pass_of_four(tile: np.ndarray, out: np.ndarray, done: int, how: Plan) -> None:
    gap, turn = len(tile) // 4, 0
    for at in range(gap):
        turn = at if at == turn + done else turn
        a, b = load(tile, at), load(tile, at + gap)
        c, d = load(tile, at + 2 * gap), load(tile, at + 3 * gap)
        to, across = at + 3 * turn, times_i(b - d)
        store(out, to, (a + c) + (b + d))
        store(out, to + done, _turned((a - c) + across, how, turn))
        store(out, to + 2 * done, _turned((a + c) - (b + d), how, 2 * turn))
        store(out, to + 3 * done, _turned((a - c) - across, how, 3 * turn))


@inlined
def _odd_pass(n: int, tile: np.ndarray, out: np.ndarray, done: int, how: Plan) -> None:
    gap, turn = len(tile) // n, 0
    for at in range(gap):
        turn = at if at == turn + done else turn
        to, total = at + (n - 1) * turn, load(tile, at)
        for k in range(1, n // 2 + 1):
            even, odd, angle = load(tile, at), zeros(), 0
            for j in range(1, n // 2 + 1):
                a, b = load(tile, at + j * gap), load(tile, at + (n - j) * gap)
                angle += k - n * (angle + k >= n)
                even += (a + b) * how.cosines[np.uintp(angle * gap)]
                odd += (a - b) * how.sines[np.uintp(angle * gap)]
                if k == 1:
                    total += a + b
            store(out, to + k * done, _turned(even + times_i(odd), how, k * turn))
            store(out, to + (n - k) * done, _turned(even - times_i(odd), how, (n - k) * turn))
        store(out, to, total)


@compiled
def transform(tile: np.ndarray, spare: np.ndarray, how: Plan) -> None:
    """Compute the sums of ``tile[t] exp(2 pi i k t / T)``, by Stockham's algorithm.

    Passes go back and forth between the tiles, so an odd number of them ends in ``spare``.
    """
    # Constant factors unroll their passes; as plain numbers, numba would also compile each anew.
    done, three, five, seven = np.intp(1), np.intp(3), np.intp(5), np.intp(7)
    for factor in how.factors:
        if factor == 4:
            _pass_of_four(tile, spare, done, how)
        elif factor == 2:
            _pass_of_two(tile, spare, done, how)
        elif factor == three:
            _odd_pass(three, tile, spare, done, how)
        elif factor == five:
            _odd_pass(five, tile, spare, done, how)
        elif factor == seven:
            _odd_pass(seven, tile, spare, done, how)
        else:
            _odd_pass(factor, tile, spare, done, how)
        tile, spare, done = spare, tile, done * factor


@compiled
def spectrum(series: np.ndarray, first: int, tiles: np.ndarray, how: Plan, out: np.ndarray) -> None:
    """Write the (K, 2, 16) sums with cosines and sines of 16 features of a (T, F) series.

    ``tiles`` are two to work in. If they are longer than the series, it is padded with zeros.
    """
    copy_in(series, first, tiles[0])
    transform(tiles[0], tiles[1], how)
    both = tiles[len(how.factors) % 2]
    for k in range(len(out)):
        own, mirrored = load(both, k), load(both, len(both) - k if k else 0)
        store(out, 2 * k, (own + mirrored) * 0.5)
        store(out, 2 * k + 1, times_i(mirrored - own) * 0.5)
