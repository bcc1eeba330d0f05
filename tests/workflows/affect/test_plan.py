import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from natflow import InputError
from natflow.settings import AffectSettings
from natflow.simulate._core import write_study
from natflow.study._loading import checked_study
from natflow.workflows.affect._checks import affect_notices, check_affect
from natflow.workflows.affect.plan._labels import (
    Stretches,
    level_stretches,
    rating_levels,
    volume_levels,
)
from natflow.workflows.affect.plan._plan import plan_affect
from tests.affect_tables import BLOCKS, noise_rows, series_row, write_tsv


def plan(folder, rows, **options):
    settings = AffectSettings(**options)
    return plan_affect(checked_study(write_study(folder, rows), settings, check_affect), settings)


def text(layout, label):
    levels = layout.level[layout.trains & (layout.subject == 0), label]
    return "".join(".01"[level + 1] for level in levels)


def test_labels_are_delayed_and_follow_the_papers_choice_of_pictures(tmp_path):
    layout = plan(tmp_path, noise_rows(tmp_path)).layout
    assert layout.levels == [["negative", "positive"], ["low", "high"]]
    assert text(layout, 0) == "...1111100000................."
    assert text(layout, 1) == "...1111111111.....0000000000.."
    layout = plan(tmp_path, noise_rows(tmp_path), valence_pictures="all", lag=0).layout
    assert text(layout, 0) == "1111100000.....0000011111....."


@pytest.mark.parametrize(
    ("values", "label", "levels", "expected"),
    [
        (["face", "house", None, "house", "face"], "kind", ["face", "house"], "01.10"),
        (["10", "9", "9.0", "10", "10"], "Kind", ["9.0", "10"], "10011"),
        (["a", "b", "c", "a", "c"], "kind=c,a", ["c", "a"], "1.010"),
    ],
)
def test_any_two_level_column_is_a_label(tmp_path, values, label, levels, expected):
    rows = noise_rows(tmp_path)
    write_tsv(tmp_path / "events.tsv", BLOCKS.assign(kind=values))
    layout = plan(tmp_path, rows, labels=[label], lag=0).layout
    assert layout.levels == [levels] and text(layout, 0)[:25:5] == expected


@given(st.lists(st.integers(-1, 1), min_size=1, max_size=30), st.sampled_from([0.72, 1.5, 2.07]))
def test_levels_survive_the_trip_through_stretches(levels, tr):
    levels = np.array(levels)[:, None]
    assert (volume_levels(level_stretches(levels, tr), len(levels), tr, 0) == levels).all()


def test_a_volume_of_both_classes_is_of_neither():
    both = Stretches(np.array([0.0, 2]), np.array([3.0, 3]), np.array([[0], [1]]))
    assert volume_levels(both, 6, 1, 0).ravel().tolist() == [0, 0, -1, 1, 1, -1]


@pytest.mark.parametrize(
    ("ratings", "levels"),
    [
        ([6, 1, 3, np.nan, 4, 2, 5], [1, 0, -1, -1, -1, 0, 1]),
        ([0, 0, 0, 0, 0, 1], [0, 0, 0, 0, 0, 1]),
        ([0, 1, 1, 1, 1, 1], [0, 1, 1, 1, 1, 1]),
        ([0, 1, 1, 1, 1, 2], [0, -1, -1, -1, -1, 1]),
    ],
)
def test_the_outer_thirds_of_ratings_are_the_classes(ratings, levels):
    assert rating_levels(np.array(ratings, float), 1 / 3).tolist() == levels


def test_films_in_any_order_within_a_run_are_put_in_one_order(tmp_path):
    rows = noise_rows(tmp_path, films=["films"])
    for number, row in enumerate(rows[1::2]):
        events = {"onset": [4, 30], "duration": 20, "title": [*("ab", "ba")[number % 2]]}
        row["events"] = write_tsv(tmp_path / f"{number}.tsv", events)
    layout = plan(tmp_path, rows, film_column="title").layout
    assert layout.films == ["a", "b"]
    assert layout.volume[layout.film_rows[0]].tolist() == [*range(2, 12), *range(15, 25)]
    assert layout.volume[layout.film_rows[1]].tolist() == [*range(15, 25), *range(2, 12)]
    write_tsv(tmp_path / "3.tsv", {"onset": [4, 30], "duration": [20, 12], "title": ["a", "b"]})
    with pytest.raises(InputError, match="'b' lasts 6 volumes for s3, but 10"):
        plan(tmp_path, rows, film_column="title")


def test_rows_of_one_file_are_one_session_and_ratings_are_delayed(tmp_path):
    rows = noise_rows(tmp_path, films=["a"])
    ratings = write_tsv(tmp_path / "ratings.tsv", {"arousal": np.arange(30)})
    for row in rows[1::2]:
        row.update(start=18, stop=28)
        rows.append(row | {"condition": "b", "start": 2, "stop": 14})
    found = plan(tmp_path, rows, ratings=ratings)
    assert [(run.start, run.n_volumes) for run in found.sessions[:2]] == [(2, 26), (0, 30)]
    own = found.layout.film_rows[0]
    assert found.layout.volume[own].tolist() == [*range(16, 26), *range(12)]
    gap = [np.nan] * 3
    np.testing.assert_equal(found.ratings[own, 1], [*gap, *range(18, 25), *gap, *range(2, 11)])
    assert np.isnan(found.ratings[:, 0]).all() and np.isnan(found.own_ratings).all()


def test_films_in_files_of_their_own_are_pointed_out_unless_pooled(tmp_path):
    for pooled in (False, True):
        found = plan(tmp_path, noise_rows(tmp_path), pool_films=pooled)
        said = " ".join(affect_notices(found, AffectSettings()))
        assert ("--pool-films" in said) != pooled
        assert len(np.unique(found.layout.scaling)) == (8 if pooled else 12)


def test_a_single_labelled_film_is_held_out_in_halves_with_a_gap(tmp_path):
    rows = [row for row in noise_rows(tmp_path, n_volumes=40) if row["condition"] == "a"]
    ratings = write_tsv(tmp_path / "ratings.tsv", {"fear": np.arange(40) % 2})
    options = {"labels": ["fear"], "labels_from_ratings": True, "ratings": ratings, "lag": 0}
    layout = plan(tmp_path, rows, **options).layout
    assert text(layout, 0) == "01" * 8 + "." * 9 + "1" + "01" * 7
    assert layout.time[layout.fit_rows(0)[0]].tolist() == [*range(20, 40)]
    assert layout.time[layout.fit_rows(1)[0]].tolist() == [*range(20)]


def test_summary_ratings_find_their_subject_and_film(tmp_path):
    table = {"Subject": ["s1", "s0", "gone"], "film": ["b", "a", "a"], "arousal": [7, 3, 1]}
    path = write_tsv(tmp_path / "own.tsv", table)
    own = plan(tmp_path, noise_rows(tmp_path), summary_ratings=path).own_ratings
    assert np.argwhere(np.isfinite(own)).tolist() == [[0, 0, 1], [1, 1, 1]]
    assert own[np.isfinite(own)].tolist() == [3, 7]


def _short_film(folder, rows):
    rows[4] = series_row(folder, "s1", "a", np.ones((28, 6)))


def _one_class(folder, rows):
    rows[3]["events"] = write_tsv(folder / "few.tsv", BLOCKS[BLOCKS["valence"] != "negative"])


def _milliseconds(folder, rows):
    write_tsv(folder / "events.tsv", BLOCKS.assign(onset=1000 * BLOCKS["onset"] + 1000))


def _many_levels(folder, rows):
    write_tsv(folder / "events.tsv", BLOCKS.assign(valence=range(5)))


@pytest.mark.parametrize(
    ("damage", "options", "cause"),
    [
        (_short_film, {}, "gives 28 volumes, but other runs of 'a' have 30"),
        (_one_class, {}, "s1 has no volume of the class 'negative' of valence at high arousal"),
        (_milliseconds, {}, "are the onsets in seconds"),
        (_many_levels, {}, "'valence' needs two levels, but the events have 5"),
        (lambda _, rows: rows.__delitem__(slice(1, 3)), {}, "s0 has no film to be aligned on"),
        (lambda _, rows: rows.__delitem__(slice(3)), {}, "too few subjects"),
        (None, {"labels": ["fear"]}, "have no labels; choose with --labels"),
        (None, {"films": ["c"]}, "no condition 'c' for --films"),
        (None, {"train": ["a"]}, "has no events, but 'a' is a labelled condition"),
        (None, {"labels_from_ratings": True}, "has no ratings to make labels from"),
        (None, {"features": "absent.nii"}, "absent.nii: no such file"),
        (None, {"model": "absent.npz"}, "no such model"),
        (None, {"labels": ["valence=a"]}, "must name two levels"),
    ],
)
def test_a_faulty_design_is_named_before_anything_runs(tmp_path, damage, options, cause):
    rows = noise_rows(tmp_path)
    if damage:
        damage(tmp_path, rows)
    with pytest.raises(InputError, match=cause):
        plan(tmp_path, rows, **options)


def with_orders(folder, orders, **columns):
    rows = noise_rows(folder, n_subjects=len(orders))
    for row, order in zip(rows[::3], orders, strict=True):
        events = BLOCKS.assign(**columns).iloc[list(order)].assign(onset=BLOCKS["onset"].array)
        row["events"] = write_tsv(folder / f"{row['subject']}.tsv", events)
    return plan(folder, rows, lag=0)


def stimuli_of(layout):
    return layout.stimulus[layout.trains].reshape(len(layout.subjects), -1)[:, :25:5].tolist()


def test_stimuli_are_known_by_one_order_of_events_or_by_their_names(tmp_path):
    usual, other = range(5), (4, 3, 2, 1, 0)
    found = stimuli_of(with_orders(tmp_path, [usual] * 4 + [other]).layout)
    assert found == [[0, 1, -1, 2, 3]] * 4 + [[-1] * 5]
    named = with_orders(tmp_path, [usual, other] * 2, stim_file=list("abcde")).layout
    assert stimuli_of(named) == [[0, 1, -1, 2, 3], [3, 2, -1, 1, 0]] * 2 and named.shares_stimuli
    unknown = with_orders(tmp_path, [usual, other] * 2)
    assert not unknown.layout.shares_stimuli
    assert "over people only" in " ".join(affect_notices(unknown, AffectSettings()))


def test_forrest_is_labelled_from_its_raters_own_files(shared_data):
    folder = shared_data / "forrest"
    options = {"labels": ["sadness"], "labels_from_ratings": True, "conditions": ["part2"]}
    settings = AffectSettings(ratings=folder / "emotions", participant_label=["01"], **options)
    found = plan_affect(checked_study(folder / "runs.tsv", settings), settings)
    names = json.loads(next(folder.glob("emotions/*.json")).read_text())["Columns"]
    column = [name.casefold() for name in names].index("sadness")
    raters = [np.loadtxt(file)[:, column] for file in folder.glob("emotions/*/beh/*run-2*")]
    expected = np.mean(raters, axis=0)[::20][:400]
    assert len(raters) == 12 and np.corrcoef(found.ratings[3:403, 0], expected)[0, 1] > 0.99
