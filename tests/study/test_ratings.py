import numpy as np
import pytest

from natflow import InputError
from natflow.study._ratings import read_ratings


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
