"""Files as earlier releases stored them. Never remake these: add a folder for a new version."""

import json
import tomllib
from pathlib import Path

import pytest

from natflow._commands import command_part
from natflow.interfaces._recipe import follow_recipe
from natflow.io import Run, read_summary
from natflow.io._settings_file import read_settings_file, settings_to_toml
from natflow.study._alignment import Origin, _read_origin
from natflow.study._table import read_study_table

STORED = Path(__file__).parent / "data" / "version_1"


@pytest.mark.parametrize("path", sorted(STORED.glob("*.toml")), ids=lambda path: path.stem)
def test_settings_open_with_every_value(path):
    owner = command_part(path.stem, "settings")
    values = read_settings_file(path, path.stem, owner)
    assert values.pop("study") == STORED / "runs.tsv"
    again = tomllib.loads(settings_to_toml(path.stem, Path("runs.tsv"), owner(**values)))
    assert tomllib.loads(path.read_text()).items() <= again.items()


def test_a_study_table_opens_with_every_column():
    table = read_study_table(STORED / "runs.tsv")
    files = {name: STORED / f"{name}.tsv" for name in ("confounds", "events", "ratings")}
    files |= {"path": STORED / "series.npy", "mask": STORED / "mask.nii"}
    cells = {"run": "2", "group": "young", "tr": 1.5, "start": 4, "stop": 20}
    assert table.listed[0].run == Run(subject="sub-01", condition="film", **cells, **files)
    assert table.simulated


def test_a_summary_opens_whole():
    stored = json.loads((STORED / "summary.json").read_text(encoding="utf-8"))
    assert stored.items() <= read_summary(STORED).items()


@pytest.mark.parametrize("path", sorted(STORED.glob("figures/*.zip")), ids=lambda path: path.stem)
def test_a_figure_is_drawn_again_from_its_source(path):
    figure = follow_recipe(path, {})
    figure.canvas.draw()
    assert any(
        axes.lines or axes.collections or axes.patches or axes.artists for axes in figure.axes
    )


def test_an_aligned_series_sidecar_opens_whole():
    assert _read_origin(STORED / "aligned.nii.gz") == Origin(True, ("part1",), 0, False)
