"""Synthesised sounds that stand in for classical music, pop and speech."""

import wave
from pathlib import Path

import numpy as np

RATE = 22_050
_SCALE = np.array([0, 2, 4, 5, 7, 9, 11, 12])


def _melody(rng: np.random.Generator, times: np.ndarray, note: float, root: float) -> np.ndarray:
    """Return the phase of a tune whose notes each last ``note`` seconds."""
    steps = rng.choice(_SCALE, int(times[-1] / note) + 1)
    return 2 * np.pi * np.cumsum(root * 2 ** (steps[(times / note).astype(int)] / 12)) / RATE


def _voice(phase: np.ndarray, harmonics: int, decay: float) -> np.ndarray:
    turn = (phase % (2 * np.pi)).astype(np.float32)
    return sum((np.sin(n * turn) / n**decay for n in range(2, harmonics + 1)), np.sin(turn))


def synthesise(kind: str, rng: np.random.Generator, seconds: float) -> np.ndarray:
    """Return slow, dark tones ("classical"), a bright tune over a beat ("pop") or syllables."""
    times = np.arange(round(seconds * RATE)) / RATE
    hiss = rng.standard_normal(len(times), dtype=np.float32)
    if kind == "classical":
        note = rng.uniform(0.8, 1.4)
        swell = np.sin(np.pi * (times / note % 1))
        return _voice(_melody(rng, times, note, rng.uniform(180, 260)), 4, 2.0) * swell
    if kind == "pop":
        beat = 60 / rng.uniform(105, 130)
        tune = _voice(_melody(rng, times, beat / 2, rng.uniform(200, 300)), 6, 1.0)
        return tune + hiss * np.exp(-40 * (times % beat))
    syllable = rng.uniform(0.18, 0.26)
    kinds = rng.choice(3, int(seconds / syllable) + 1, p=(0.7, 0.15, 0.15))
    vowel, consonant = (kinds[(times / syllable).astype(int)] == k for k in (0, 1))
    pitch = _melody(rng, times, syllable, rng.uniform(90, 150))
    voiced = _voice(pitch, 10, 0.7) * vowel + 0.3 * hiss * consonant
    return voiced * np.sin(np.pi * (times / syllable % 1))


def write_wav(path: Path, samples: np.ndarray) -> None:
    """Write 16-bit mono sound at nine tenths of full scale."""
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, RATE, 0, "NONE", ""))
        file.writeframes((samples * (0.9 * 32_767 / np.abs(samples).max())).astype("<i2").tobytes())
