from pathlib import Path

import pytest

from natflow._errors import InputError
from natflow.io._settings_file import settings_from_toml, settings_to_toml
from natflow.settings import PreprocessSettings
from natflow.workflows.preprocess._settings import PRESETS


def test_presets_hold_the_papers_values():
    smoothing = {name: PreprocessSettings(preset=name).smooth for name in PRESETS}
    assert smoothing == {"herbec": 6, "lin": 10, "bolton": 0, "chan": 3, "yu": 5}
    bolton = PreprocessSettings(preset="bolton")
    assert (bolton.scrub, bolton.high_pass, bolton.detrend) == (0.5, 0.05, 2)
    assert bolton.nonlinear and not bolton.slice_timing


def test_a_given_value_wins_even_if_it_is_the_usual_one():
    chan = PreprocessSettings(preset="chan", smooth=0, nonlinear=False, denoise=["none"])
    assert (chan.smooth, chan.nonlinear, chan.denoise, chan.detrend) == (0, False, (), 1)


def test_either_high_pass_replaces_the_presets():
    assert PreprocessSettings(preset="herbec", high_pass=0.01).high_pass_cycles == 0
    assert PreprocessSettings(preset="herbec", high_pass=0).high_pass_cycles == 0
    assert PreprocessSettings(preset="bolton", high_pass_cycles=2).high_pass == 0
    with pytest.raises(InputError, match="--high-pass or --high-pass-cycles"):
        PreprocessSettings(high_pass=0.01, high_pass_cycles=2)


@pytest.mark.parametrize("preset", [None, *PRESETS])
@pytest.mark.parametrize("given", [{}, {"denoise": (), "surface": "none", "smooth": 0}])
def test_saved_settings_no_longer_depend_on_the_preset(preset, given, monkeypatch):
    settings = PreprocessSettings(preset=preset, **given)
    text = settings_to_toml("preprocess", Path("/raw"), settings)
    monkeypatch.setitem(PRESETS, preset, {"smooth": 33, "detrend": 7})
    assert PreprocessSettings(**settings_from_toml(text)) == settings
