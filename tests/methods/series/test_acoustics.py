import numpy as np
import pytest

librosa = pytest.importorskip("librosa", reason="needs the extra 'audio'")

from natflow._errors import InputError  # noqa: E402
from natflow.methods.series._acoustics import FEATURES, RATE, describe_sound  # noqa: E402
from natflow.workflows.decode.plan._sounds import Sound, read_sound  # noqa: E402

TIMES = np.arange(6 * RATE) / RATE


def features_of(blocks):
    return dict(zip(FEATURES, describe_sound(blocks).features, strict=True))


def test_a_pulsing_tone_has_its_pitch_and_tempo():
    pulses = np.sin(2 * np.pi * 880 * TIMES) * np.sin(np.pi * 2.5 * TIMES) ** 4
    found = features_of([pulses.astype(np.float32)])
    assert found["centroid_hz_mean"] == pytest.approx(880, rel=0.03)
    assert found["tempo_bpm"] == pytest.approx(150, rel=0.03)
    assert max(range(12), key=lambda n: found[f"chroma{n}_mean"]) == 9  # the note A


def test_mfccs_are_librosas_own():
    noise = np.random.default_rng(0).normal(size=RATE).astype(np.float32)
    expected = librosa.feature.mfcc(y=noise, sr=RATE, n_mfcc=13)
    np.testing.assert_allclose(describe_sound([noise]).mfcc, expected, atol=1e-3)


def test_a_moment_of_silence_has_finite_features():
    assert np.isfinite(describe_sound([np.zeros(100, np.float32)]).features).all()


def test_a_stretch_of_a_stereo_file_is_read_at_our_rate(tmp_path):
    import soundfile

    times = np.arange(4 * 48_000) / 48_000
    tones = 0.5 * np.sin(2 * np.pi * np.where(times < 2, 500, 3000) * times)
    soundfile.write(path := tmp_path / "tones.flac", np.column_stack([tones, tones]), 48_000)
    blocks = list(read_sound(Sound(path, 2.5, 1.0), RATE))
    assert sum(map(len, blocks)) == RATE
    assert features_of(blocks)["centroid_hz_mean"] == pytest.approx(3000, rel=0.03)

    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match=r"tones\.flac: cannot be read as sound"):
        list(read_sound(Sound(path, 2.5, 1.0), RATE))
