import pytest

from natflow import InputError
from natflow.settings import AffectSettings, DynamicsSettings, IsfcSettings, StatesSettings

USUAL = {AffectSettings: 10_000, DynamicsSettings: 500, IsfcSettings: 1000, StatesSettings: 998}


@pytest.mark.parametrize(("owner", "usual"), USUAL.items())
def test_draws_rise_with_a_stricter_level_unless_they_are_given(owner, usual):
    assert owner().draws == owner(alpha=0.2).draws == usual
    assert owner(alpha=0.001).draws == 25_000
    assert owner(alpha=0.001, draws=2000).draws == 2000


def test_states_mind_both_their_levels_and_their_limit():
    assert StatesSettings(fdr=0.01).draws == 2500
    assert StatesSettings(fdr=1e-9).draws == 100_000


def test_a_bad_level_is_named_and_not_divided_by():
    with pytest.raises(InputError, match="--alpha must be at least"):
        IsfcSettings(alpha=0)
