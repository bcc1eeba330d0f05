"""Inter-subject correlation against subjects' scores."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.cases._song_viewers import any_found, excerpt, rate_rows, with_artefacts
from benchmarks.harness import Row, public_data, run_natflow
from natflow.methods import trait_test
from natflow.simulate._core import ar1_noise, write_study

_SHAPE, _PLANTED = (26, 300, 100), 10


def speed(folder: Path, shape: tuple[int, int, int] = (100, 300, 20_484)) -> Iterator[Row]:
    rng, rows, lines = np.random.default_rng(0), [], ["subject\tscore"]
    shared = ar1_noise(rng, shape[1:]) * (np.arange(shape[2]) < shape[2] // 10)
    for subject, score in enumerate(rng.random(shape[0]).tolist()):
        np.save(path := folder / f"{subject}.npy", score * shared + ar1_noise(rng, shape[1:]))
        rows.append({"subject": subject, "condition": "film", "path": path, "tr": 2})
        lines.append(f"{subject}\t{score}")
    (scores := folder / "scores.tsv").write_text("\n".join(lines) + "\n")
    options = ["--participants", scores, "--scores", "score", "--surface", "fsaverage5"]
    yield Row(
        "{} subjects x {} volumes x {:,} vertices, both models, 5,000 permutations each".format(
            *shape
        ),
        str(
            run_natflow(
                "traits", write_study(folder, rows), "-o", folder / "out", "--jobs", 2, *options
            )
        ),
        "120 s, 4 GB",
    )


def _study(rng: np.random.Generator, seed: int) -> list[bool]:
    def p(series: np.ndarray, scores: np.ndarray, model: str, **more: np.ndarray) -> np.ndarray:
        return trait_test(series, scores, model, draws=199, seed=seed, **more).p

    film, noise = excerpt(rng, _SHAPE), excerpt(rng, _SHAPE, in_step=False)
    score, other = rng.random((2, len(film)))
    planted, own = np.arange(film.shape[2]) < _PLANTED, score[:, None, None]
    # Noisier, or nearer in time to those with like scores.
    noisier = film + 1.5 * own * noise * planted
    delayed = np.array([np.roll(x, round(5 * s), axis=0) for x, s in zip(film, score, strict=True)])
    moved = film + 1.5 * own * noise
    tied = np.floor(3 * score**2)
    return [
        any_found(p(film, score, "nearest")),
        any_found(p(film, score, "mean")),
        any_found(p(with_artefacts(rng, film), tied, "mean")),
        any_found(p(film, np.corrcoef(rng.standard_normal((len(film), 5))), "nearest")),
        any_found(p(moved, score + other, "mean", covariates=score)),
        any_found(p(moved, score + other, "nearest", covariates=score)),
        any_found(p(moved, score + other, "mean")),
        any_found(p(noisier, score, "mean")[planted]),
        any_found(p(noisier, score, "mean", covariates=other)[planted]),
        any_found(p(np.where(planted, delayed, film), score, "nearest")[planted]),
    ]


def calibration(folder: Path) -> Iterator[Row]:
    confounded = "Null: a covariate adds noise, and the score goes with it (r = 0.7)"
    rows = [
        ("Null: a random score, nearest model", "5%"),
        ("Null: a random score, mean model", "5%"),
        ("Null: a skewed score of three values, with spikes and missing parcels; mean model", "5%"),
        ("Null: a random matrix of pairs", "5%"),
        (f"{confounded}; mean model", "5%"),
        (f"{confounded}; nearest model", "5%"),
        (f"{confounded}; mean model, without `--covariates`", ""),
        ("Power: noise of up to 1.5 SD, by score, in 10 parcels; mean model", ""),
        ("Power: the same, with an unrelated covariate", ""),
        ("Power: a delay of up to 5 s, by score, in 10 parcels; nearest model", ""),
    ]
    if public_data():
        yield from rate_rows(rows, _study)
