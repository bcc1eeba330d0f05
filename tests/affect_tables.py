"""Tiny studies of pictures and films, as arrays and tables, for the align and affect tests."""

import numpy as np
import pandas as pd

BLOCKS = pd.DataFrame(
    {
        "onset": [0, 10, 20, 30, 40],
        "duration": 10,
        "valence": ["positive", "negative", "neutral", "negative", "positive"],
        "arousal": ["high", "high", "low", "low", "low"],
    }
)


def write_tsv(path, table):
    pd.DataFrame(table).to_csv(path, sep="\t", index=False, na_rep="n/a")
    return path


def series_row(folder, subject, condition, series, **more):
    np.save(path := folder / f"{subject}_{condition}.npy", series)
    return {"subject": subject, "condition": condition, "path": path, "tr": 2, **more}


def noise_rows(folder, n_subjects=4, films=("a", "b"), n_volumes=30, n_features=6):
    """Return the rows of a study without any signal: pictures, and a file for each film."""
    rng, events = np.random.default_rng(0), write_tsv(folder / "events.tsv", BLOCKS)
    return [
        series_row(
            folder,
            f"s{number}",
            condition,
            rng.normal(size=(n_volumes, n_features)),
            events=events if condition == "pictures" else None,
        )
        for number in range(n_subjects)
        for condition in ("pictures", *films)
    ]
