from pathlib import Path

import pytest

from natflow import InputError
from natflow._commands import TITLES, command_part
from natflow.io._settings_file import read_settings_file, settings_from_toml, settings_to_toml
from natflow.settings import IscSettings


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "settings.toml").write_text(text, encoding=encoding)
    return IscSettings(**read_settings_file(tmp_path / "settings.toml", "isc", IscSettings))


@pytest.mark.parametrize("command", TITLES)
def test_every_command_s_settings_survive_the_file(command):
    owner = command_part(command, "settings")
    assert owner(**settings_from_toml(settings_to_toml(command, Path("study"), owner()))) == owner()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_typed_file_is_understood(tmp_path, encoding):
    found = read(
        tmp_path, "Min-Cluster = 5\r\ndraws = 1e4\nconditions = 'é'\nmask = 'a\\m.nii'", encoding
    )
    assert found == IscSettings(
        min_cluster=5.0, draws=10_000, conditions=("é",), mask=tmp_path / "a/m.nii"
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("drows = 5", "did you mean draws"),
        ("fdr = 0,05", "decimals a point"),
        ("draws = 0", "at least 1"),
        ("draws = true", "whole number"),
        ("contrast = ['a']", "takes 2 values"),
        ("format_version = 2", "upgrade natflow"),
        ("command = 'pls'", "natflow pls"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
