"""Acoustic features of a sound, by librosa.

Shapes: S samples, W analysis windows.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import librosa
import numpy as np

RATE = 22_050
N_MFCC = 13
_WINDOW, _HOP = 2048, 512
FRAME_SECONDS = _HOP / RATE
# Tempi are sought between 30 and 240 beats a minute.
_BEAT_LAGS = np.arange(round(0.25 / FRAME_SECONDS), round(2 / FRAME_SECONDS))

_TRACKS = (
    *(f"mfcc{n}" for n in range(N_MFCC)),
    *("centroid_hz", "bandwidth_hz", "rolloff_hz", "flatness", "rms", "onset_strength"),
    *(f"chroma{n}" for n in range(12)),
)
FEATURES = (
    *(f"{track}_{statistic}" for track in _TRACKS for statistic in ("mean", "sd")),
    *("tempo_bpm", "pulse_clarity"),
)


@dataclass(frozen=True)
class Acoustics:
    """A sound's (13, W) MFCCs, its (W,) spectral centroid in Hz, and its `FEATURES`."""

    mfcc: np.ndarray
    centroid: np.ndarray
    features: np.ndarray


def _tracks(samples: np.ndarray) -> np.ndarray:
    samples = np.pad(samples, (0, max(_WINDOW - len(samples), 0)))
    magnitude = np.abs(librosa.stft(samples, n_fft=_WINDOW, hop_length=_HOP))
    mel = librosa.power_to_db(librosa.feature.melspectrogram(S=magnitude**2, sr=RATE))
    return np.vstack(
        [
            librosa.feature.mfcc(S=mel, n_mfcc=N_MFCC),
            librosa.feature.spectral_centroid(S=magnitude, sr=RATE),
            librosa.feature.spectral_bandwidth(S=magnitude, sr=RATE),
            librosa.feature.spectral_rolloff(S=magnitude, sr=RATE),
            librosa.feature.spectral_flatness(S=magnitude),
            librosa.feature.rms(S=magnitude),
            np.maximum(np.diff(mel, prepend=mel[:, :1]), 0).mean(axis=0),
            librosa.feature.chroma_stft(S=magnitude**2, sr=RATE, tuning=0.0),
        ]
    )


def _rhythm(onsets: np.ndarray) -> list[float]:
    """Return the tempo, and the autocorrelation of the onset strength at that tempo."""
    centred = np.pad(onsets - onsets.mean(), (0, _BEAT_LAGS[-1]))
    products = np.array([centred[lag:] @ centred[:-lag] for lag in _BEAT_LAGS])
    clarity = products.max() / (centred @ centred or 1.0)
    return [60 / (_BEAT_LAGS[products.argmax()] * FRAME_SECONDS), clarity]


def describe_sound(blocks: Iterable[np.ndarray]) -> Acoustics:
    """Describe the timbre, dynamics, tonality and rhythm of consecutive (S,) blocks at `RATE`."""
    tracks = np.hstack([_tracks(block) for block in blocks])
    summary = np.column_stack([tracks.mean(axis=1), tracks.std(axis=1)]).ravel()
    features = np.append(summary, _rhythm(tracks[_TRACKS.index("onset_strength")]))
    return Acoustics(tracks[:N_MFCC], tracks[_TRACKS.index("centroid_hz")], features)
