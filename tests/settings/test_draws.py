from dataclasses import replace

import pytest

from natflow import InputError
from natflow.io._settings_file import read_settings_file, settings_to_toml
from natflow.settings import (
    AffectSettings,
    DynamicsSettings,
    IscSettings,
    IsfcSettings,
    StatesSettings,
    TraitsSettings,
)

USUAL = {AffectSettings: 10_000, DynamicsSettings: 500, IsfcSettings: 1000, StatesSettings: 998}


@pytest.mark.parametrize(("owner", "usual"), USUAL.items())
def test_draws_rise_with_a_stricter_level_unless_they_are_given(owner, usual):
    assert owner().draws == owner(alpha=0.2).draws == usual
    assert owner(alpha=0.001).draws == 25_000
    assert owner(alpha=0.001, draws=2000).draws == 2000


def test_flips_and_permutations_rise_too_up_to_their_limit():
    strict = IscSettings(alpha=1e-5)
    assert (strict.flips, strict.permutations) == (2_500_000, 10**6)
    assert (
        IsfcSettings(alpha=1e-4).permutations == TraitsSettings(alpha=1e-4).permutations == 250_000
    )


@pytest.mark.parametrize(("given", "expected"), [({}, 5000), ({"draws": 500}, 500)])
def test_copied_and_saved_settings_keep_only_draws_that_were_given(tmp_path, given, expected):
    usual = DynamicsSettings(**given)
    assert replace(usual, alpha=0.005).draws == expected
    (path := tmp_path / "settings.toml").write_text(settings_to_toml("dynamics", path, usual))
    assert read_settings_file(path, "dynamics", DynamicsSettings).get("draws") == given.get("draws")


def test_a_bad_level_is_named_and_not_divided_by():
    with pytest.raises(InputError, match="--alpha must be at least"):
        IsfcSettings(alpha=0)
