import json

import numpy as np
import pytest

from natflow import InputError
from natflow.settings import AnalysisSettings
from natflow.simulate._core import write_study
from natflow.study._alignment import Origin, write_origin
from natflow.study._loading import checked_study


@pytest.fixture
def rows(tmp_path):
    """Rows of aligned files without sidecars, under conditions that a user has renamed."""
    (folder := tmp_path / "out" / "aligned").mkdir(parents=True)
    rng, found = np.random.default_rng(0), []
    for subject in "12":
        for film, renamed in (("part1", "first"), ("part10", "second")):
            path = folder / f"sub-{subject}_condition-{film}_desc-aligned_bold.npy"
            np.save(path, rng.normal(size=(20, 4)))
            found.append({"subject": subject, "condition": renamed, "path": path})
    return found


def with_sidecars(rows):
    for row in rows:
        origin = Origin(row["condition"] == "first", ("part1",), adjoins=True)
        write_origin(row["path"].with_suffix(".json"), origin, 2.0)
    return rows


def load(folder, rows, **options):
    return checked_study(write_study(folder, rows), AnalysisSettings(**options))


def test_fitted_runs_are_left_out_of_a_rewritten_table_and_through_links(tmp_path, rows):
    with_sidecars(rows)
    (link := tmp_path / "link.npy").symlink_to(rows[0]["path"])
    study = load(tmp_path, [rows[0] | {"path": link}, *rows[1:]])
    assert study.conditions == ("second",) and study.runs[0].tr == 2
    assert "of first are left out" in " ".join(study.notices)
    assert "of second lie right beside" in " ".join(study.notices)
    (sentence,) = study.preparation
    assert "hyperalignment" in sentence and "fitted on part1" in sentence
    assert checked_study(study, AnalysisSettings()) == study
    with pytest.raises(InputError, match="nothing is left to analyse in first"):
        load(tmp_path, rows, conditions=["first"])


def test_series_without_sidecars_go_by_their_results_folder_or_get_a_warning(tmp_path, rows):
    study = load(tmp_path, rows)
    assert len(study.runs) == 4 and "nothing beside them says" in " ".join(study.notices)
    summary = {"format_version": 1, "command": "align", "fit": ["part1"]}
    (tmp_path / "out" / "summary.json").write_text(json.dumps(summary))
    assert load(tmp_path, rows).conditions == ("second",)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"NatflowAlignment": {"format_version": 9}}', "format version 9; upgrade"),
        ('{"NatflowAlignment": {"format_ver', "is damaged"),
    ],
)
def test_a_sidecar_that_cannot_be_read_is_not_passed_over(tmp_path, rows, text, cause):
    with_sidecars(rows)[0]["path"].with_suffix(".json").write_text(text)
    with pytest.raises(InputError, match=cause):
        load(tmp_path, rows)
