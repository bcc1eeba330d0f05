import numpy as np
import pytest
from numpy.testing import assert_allclose

from natflow import InputError, load_study
from natflow.nodes import load_ratings
from natflow.study._ratings import rating_columns, read_ratings, run_ratings
from tests.bids_folders import write
from tests.images import noise, study_table


def wave(seconds):
    return np.sin(2 * np.pi * np.asarray(seconds) / 90)


@pytest.fixture
def read(tmp_path):
    def ratings(columns, **run):
        lines = [
            "\t".join(columns),
            *("\t".join(map(str, row)) for row in zip(*columns.values(), strict=True)),
        ]
        (tmp_path / "ratings.tsv").write_text("\n".join(lines) + "\n")
        return read_ratings(
            tmp_path / "ratings.tsv", "joy", **({"n_volumes": 300, "tr": 2.0} | run)
        )

    return ratings


@pytest.mark.parametrize(("step", "error"), [(0.1, 0.005), (2, 1e-9), (15, 0.01)])
def test_ratings_at_any_rate_follow_the_curve(read, step, error):
    onsets = np.arange(0, 600, step)
    found = read({"onset": onsets, "joy": wave(onsets)})
    np.testing.assert_allclose(found[30:-30], wave(2 * np.arange(30, 270)), atol=error)


@pytest.mark.parametrize("clock", ["file", "kept volumes"])
@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("start", [4, 300])
def test_either_clock_gives_the_kept_volumes(read, clock, timed, start):
    seconds = 2 * np.arange(0 if clock == "file" else start, start + 300)
    columns = {"joy": wave(seconds)} | ({"onset": seconds - seconds[0]} if timed else {})
    found = read(columns, start=start, file_volumes=start + 300)
    np.testing.assert_allclose(found, wave(2 * np.arange(start, start + 300)), atol=1e-9)


def test_gaps_stay_gaps(read):
    values = list(wave(2 * np.arange(300)))
    values[10:12] = ["", ""]
    assert np.flatnonzero(np.isnan(read({"joy": values}))).tolist() == [10, 11]
    onsets = np.delete(2 * np.arange(300), [10, 11])
    found = read({"onset": onsets, "joy": wave(onsets)}, hrf=True)
    assert np.flatnonzero(np.isnan(found)).tolist() == [10, 11]


def test_a_rating_with_a_duration_holds(read):
    found = read({"onset": [0, 200], "duration": [100, 400], "joy": [1, 5]})
    np.testing.assert_array_equal(found, [1] * 50 + [np.nan] * 50 + [5] * 200)


def test_the_response_to_a_brief_rating_peaks_five_seconds_later(read):
    assert read({"joy": (np.arange(300) == 100) * 1.0}, tr=1.0, hrf=True).argmax() == 105


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"joy": [3] * 300}, "constant"),
        ({"joy": range(280)}, "280 rows for its 300 volumes"),
        ({"onset": range(0, 400, 10), "joy": range(40)}, "span 0 to 390 s"),
        ({"onset": range(0, 600_000, 2000), "joy": range(300)}, "in seconds"),
        ({"onset": [0, 0, 600], "joy": range(3)}, "repeats"),
        ({"fear": range(300)}, "no column 'joy'"),
    ],
)
def test_ratings_that_do_not_fit_say_why(read, columns, cause):
    with pytest.raises(InputError, match=cause):
        read(columns)


ABOUT = {"SamplingFrequency": 10, "StartTime": -3, "Columns": ["fear", "joy"]}


@pytest.fixture
def raters(tmp_path):
    """Three raters of two runs, whose mean is the wave in run 1 and its negative in run 2."""
    write(tmp_path, "raters/recording-felt_stim.json", ABOUT)
    seconds = np.arange(-3, 600, 0.1)
    for rater, gain in enumerate((0, 1, 2), 1):
        for run, sign in ((1, 1), (2, -1)):
            stem = f"raters/sub-{rater}/beh/sub-{rater}_task-movie_run-{run}_recording-felt"
            values = np.column_stack([seconds, gain * sign * wave(seconds)])
            np.savetxt(write(tmp_path, f"{stem}_stim.tsv.gz", ""), values, "%.5f", "\t")
    return tmp_path / "raters"


@pytest.mark.parametrize(
    "cell", ["raters", "raters/sub-*/beh/*_run-{}_*", "raters\\*\\beh\\*run-{}_*"]
)
def test_raters_own_files_are_averaged(raters, tmp_path, cell):
    paths = [tmp_path / f"sub-9_task-film_run-0{run}_bold.npy" for run in (1, 2)]
    for path in paths:
        np.save(path, noise(300, 2))
    cells = [cell.format(run) for run in (1, 2)]
    study = load_study(study_table(tmp_path, paths, tr=[2, 2], ratings=cells))
    for run, sign in zip(study.runs, (1, -1), strict=True):
        assert_allclose(run_ratings(run, "Joy"), sign * wave(2 * np.arange(300)), atol=0.005)
        assert rating_columns(run.ratings) == ["fear", "joy"]
    inputs = load_ratings(study.runs[0], column="joy").inputs
    hashed = {inputs.table, *inputs.raters, *inputs.companions}
    assert hashed == set(map(str, [*raters.rglob("*run-1*"), *raters.glob("*.json")]))


@pytest.mark.parametrize("rate", [0.5, 10])
def test_a_recording_may_start_late_and_end_early(tmp_path, rate):
    seconds = np.arange(20, 560.01, 1 / rate)
    np.savetxt(tmp_path / "a_stim.tsv", wave(seconds))
    write(tmp_path, "a_stim.json", {"SamplingFrequency": rate, "StartTime": 20, "Columns": ["joy"]})
    found = read_ratings(tmp_path / "a_stim.tsv", "joy", n_volumes=300, tr=2)
    assert np.flatnonzero(~np.isnan(found)).tolist() == list(range(10, 281))
    assert_allclose(found[11:280], wave(2 * np.arange(11, 280)), atol=0.005)


def test_a_rater_without_a_value_does_not_count_there(tmp_path):
    write(tmp_path, "a.csv", "joy\n1\nn/a\n3\nn/a\n5\n")
    write(tmp_path, "b.tsv", "joy\n3\n8\n5\nn/a\n5\n")
    assert_allclose(read_ratings(tmp_path, "joy", n_volumes=5), [2, 8, 4, np.nan, 5])


@pytest.mark.parametrize(
    ("pattern", "about", "cause"),
    [
        ("*/beh/*", ABOUT, "run-1 and run-2"),
        ("", ABOUT, "ratings of several runs"),
        ("*/beh/*run-3*", ABOUT, "matches no table"),
        ("*/beh/*run-1*", {}, "no JSON sidecar names its Columns"),
        ("*/beh/*run-1*", ABOUT | {"Columns": ["joy"]}, "has 2 columns, but its sidecar names 1"),
        ("*/beh/*run-1*", ABOUT | {"Columns": ["a", "b"]}, "no column 'joy'; its columns are a"),
        ("*/beh/*run-1*", ABOUT | {"SamplingFrequency": "10 Hz"}, "give a number in Hz"),
        ("*/beh/*run-1*", ABOUT | {"SamplingFrequency": 100}, "do not cover the run"),
    ],
)
def test_recordings_that_do_not_fit_say_why(raters, pattern, about, cause):
    write(raters, "recording-felt_stim.json", about)
    with pytest.raises(InputError, match=cause):
        read_ratings(raters / pattern, "joy", n_volumes=300, tr=2)


def test_other_files_in_the_raters_folder_are_no_raters(tmp_path):
    write(tmp_path, "a.tsv", "joy\n1\n2\n3\n")
    write(tmp_path, "b.tsv", "")
    write(tmp_path, "README.txt", "Ratings of joy.\n")
    write(tmp_path, "participants.tsv", "participant_id\tjoy\na\t9\nb\t9\nc\t9\n")
    assert_allclose(read_ratings(tmp_path, "joy", n_volumes=3), [1, 2, 3])
