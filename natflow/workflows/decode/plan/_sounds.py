"""Finding and reading the stimuli's sound files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from natflow._errors import InputError
from natflow.study._paths import locate

# The last three are recognised, so that the user is told to convert them.
SOUND_SUFFIXES = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".aiff", ".aif", ".m4a", ".aac", ".wma")
_BLOCK_SECONDS = 120.0


class Sound(NamedTuple):
    """A stretch of a sound file; a length of 0 runs to its end."""

    path: Path
    start: float
    seconds: float


def find_sound(written: str, folders: Sequence[Path]) -> Path | None:
    """Return the sound file that a cell names, whether or not it exists; None if it is no sound."""
    if not written.lower().endswith(SOUND_SUFFIXES):
        return None
    candidates = [locate(written, folder) for folder in folders]
    return next((path for path in candidates if path.is_file()), candidates[0])


def sound_named(folder: Path, stems: Sequence[str]) -> Path | None:
    """Return the first sound file in ``folder`` that has one of these names."""
    candidates = (locate(stem + suffix, folder) for stem in stems for suffix in SOUND_SUFFIXES)
    return next((path for path in candidates if path.is_file()), None)


@contextmanager
def _decoding(path: Path) -> Iterator[None]:
    import soundfile

    try:
        yield
    except soundfile.SoundFileError as error:
        cause = getattr(error, "error_string", str(error)).rstrip(".")
        raise InputError(
            f"{path}: cannot be read as sound ({cause}); save it as WAV, FLAC, OGG or MP3, or "
            "pass --no-audio"
        ) from None


def sound_seconds(path: Path) -> float:
    """Return a sound file's length, from its header."""
    import soundfile

    if not path.is_file():
        raise InputError(
            f"{path}: this sound file does not exist; name its folder with --stimuli, or pass "
            "--no-audio"
        )
    with _decoding(path):
        return float(soundfile.info(path).duration)


def read_sound(sound: Sound, rate: int) -> Iterator[np.ndarray]:
    """Yield consecutive blocks of a sound, in mono at ``rate`` Hz."""
    import librosa
    import soundfile

    with _decoding(sound.path), soundfile.SoundFile(sound.path) as file:
        file.seek(round(sound.start * file.samplerate))
        frames = round(sound.seconds * file.samplerate) or -1
        size = round(_BLOCK_SECONDS * file.samplerate)
        for block in file.blocks(size, frames=frames, dtype="float32", always_2d=True):
            if not np.isfinite(block).all():
                raise InputError(f"{sound.path}: holds samples that are not numbers")
            yield librosa.resample(block.mean(axis=1), orig_sr=file.samplerate, target_sr=rate)
