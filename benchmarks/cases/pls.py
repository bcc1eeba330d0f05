"""PLS: the paper's size, growth with features and subjects, and error rates."""

from collections.abc import Callable, Iterator
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks.cases import _pls_real_studies as real
from benchmarks.cases import _pls_studies as studies
from benchmarks.harness import Row, against_release, growth, public_data, rate, run_afresh
from natflow.methods.decomposition._pls_inference import above_chance
from natflow.methods.resampling._fdr import benjamini_hochberg
from natflow.simulate import simulate_pls_study

_PAPER = "20 subjects x 6 conditions x 150 volumes x 20,484 vertices"


def _papers_study(folder: Path, n_subjects: int = 20, in_hemisphere: int = 0) -> list[object]:
    """Write a study on fsaverage5, whose vertices are repeated if a hemisphere is to have more."""
    study = simulate_pls_study(folder, n_subjects=n_subjects, n_volumes=150)
    command = ["pls", study.table, "--factors", "film", "viewing"]
    if not in_hemisphere:
        return [*command, "--atlas", study.atlas]
    for path in folder.glob("*.mgh"):
        image = nib.load(path, mmap=False)
        values = np.asarray(image.dataobj).take(range(in_hemisphere), axis=0, mode="wrap")
        nib.MGHImage(values, image.affine).to_filename(path)
    return command


def speed(folder: Path) -> Iterator[Row]:
    command, out = _papers_study(folder / "study"), folder / "out"
    yield Row(
        f"`natflow pls`, from files to report: {_PAPER}, 10,000 bootstraps, against the release",
        against_release(out, *command),
        "2x, 4 GB",
    )
    yield Row("`--behavior amusement`", str(run_afresh(out, *command, "--behavior", "amusement")))


def scale(folder: Path) -> Iterator[Row]:
    larger: dict[str, dict] = {
        "4x the vertices (fsaverage6's number)": {"in_hemisphere": 40_962},
        "2x the subjects": {"n_subjects": 40},
    }
    yield from growth(folder, f"Lin et al.: {_PAPER}", _papers_study, larger)


def _first_lv(what: str, make: Callable[[int], list], n: int, target: str) -> Iterator[Row]:
    for test, published in (("default", False), ("as published", True)):
        p = [studies.first_p(make(seed), seed, published) for seed in range(n // (1 + published))]
        yield Row(f"{what}: {test}", rate(sum(each <= 0.05 for each in p), len(p)), target)


def _maps(what: str, make: Callable[[int], list]) -> Iterator[Row]:
    for test, published in (("default", False), ("as published", True)):
        found = np.array([studies.first_map(make(seed), seed, published) for seed in range(200)])
        true = found[:, studies.PLANTED]
        false = np.mean((found.sum(axis=1) - true.sum(axis=1)) / np.maximum(found.sum(axis=1), 1))
        measured = f"{false:.1%} false, {true.mean():.0%} of the effect found, in 200 studies"
        yield Row(f"{what} pseudo-Z map at q = 0.05: {test}", measured, "at most 5% false")


def _simulated() -> Iterator[Row]:
    synchrony, rating = studies.synchrony_study, studies.rating_study
    yield from _first_lv("Simulated: inter-subject LV 1, smooth noise", synchrony, 400, "5%")
    yield from _first_lv(
        "Simulated: behavioural LV 1, a shared response unrelated to the ratings",
        lambda seed: rating(seed, film=0.5),
        300,
        "5%",
    )
    yield from _maps("Simulated: behavioural", lambda seed: rating(seed, effect=0.12))
    intervals = [studies.first_score_interval(studies.difference_study(s), s) for s in range(300)]
    yield Row(
        "Simulated: the interval of a design score of LV 1 holds the true score",
        rate(sum(low <= 3**-0.5 <= high for low, high in intervals), len(intervals)),
        "95%",
    )


def _passes(p: np.ndarray) -> np.ndarray:
    return benjamini_hochberg(p) <= 0.05


def outcomes(conditions: list, seed: int) -> dict[str, bool]:
    """Return what the report would call a finding in one study."""
    pls, mean, contrast = real.tested(conditions, seed)
    holds, first_map = pls.holds(), _passes(pls.pseudo_z_p[0]).any()
    return {
        "LV 1 above chance": pls.p[0] <= 0.05,
        "LV 1's map": holds[0] and first_map,
        "LV 2 above chance alone": above_chance(pls.p, 0.05)[1],
        "a later LV": holds[1:].any(),
        "LV 2's map": holds[1] and _passes(pls.pseudo_z_p[1]).any(),
        "a later LV over stretches": (holds & (pls.stretch_p <= 0.05))[1:].any(),
        "univariate mean": _passes(mean.p).any(),
        "univariate mean over stretches": _passes(mean.p).any() and mean.stretch_p <= 0.05,
        "univariate contrast": _passes(contrast.p).any(),
        "univariate contrast over stretches": _passes(contrast.p).any()
        and contrast.stretch_p <= 0.05,
    }


_NULL, _CLIPS, _POWER = "at most 5%", "true of these clips", "power"
_FIRST = ("LV 1 above chance", "LV 1's map")
_DIFFERENCE = ("a later LV", "univariate contrast")
_OF_KIND = ("a later LV over stretches", "univariate contrast over stretches")
_EVERY = (*_FIRST, "univariate mean", *_DIFFERENCE)
# Each kind of study, how it is drawn, and its outcomes with what is expected of them.
_REAL: dict[str, tuple[Callable[[real.Song], list], dict[str, tuple[str, ...]]]] = {
    "Rest": (real.Song.rest, {_NULL: _EVERY}),
    "Rest, with unequal groups and lengths and motion spikes": (
        real.Song.untidy_rest,
        {_NULL: _EVERY},
    ),
    "Rest with Haxby's drifts, removed as by the command": (
        real.Song.drifting_rest,
        {_NULL: (*_FIRST, "univariate mean")},
    ),
    "Rest with those drifts left in": (
        lambda song: song.drifting_rest(removed=False),
        {"the report warns": _FIRST[:1]},
    ),
    "Rest, plus the sitcom at 0.4 of its size in 15 parcels": (
        lambda song: song.rest(0.4),
        {_POWER: (*_FIRST, "univariate mean"), _NULL: ("a later LV",)},
    ),
    "One clip, in groups of 8 and 18": (
        lambda song: song.groups(8),
        {"no finding by itself": ("LV 2 above chance alone",), _NULL: (*_DIFFERENCE, "LV 2's map")},
    ),
    "The sitcom's 30 s blocks dealt to two conditions": (
        real.Song.dealt_blocks,
        {_CLIPS: _DIFFERENCE, _NULL: _OF_KIND},
    ),
    "The same, each clip in two conditions": (real.Song.dealt_blocks_seen_twice, {_NULL: _OF_KIND}),
    "Two unbroken clips of the sitcom": (real.Song.two_clips, {_NULL: _OF_KIND}),
    "Dealt blocks, with 15 parcels at rest in one condition": (
        real.Song.silenced,
        {_POWER: (*_DIFFERENCE, "LV 2's map", *_OF_KIND)},
    ),
    "Sitcom against documentary": (real.Song.two_films, {_POWER: (*_DIFFERENCE, *_OF_KIND)}),
    "Films with ratings of the other film": (
        real.Song.rated,
        {
            _NULL: (*_FIRST, "a later LV", "univariate mean over stretches", _OF_KIND[1]),
            _CLIPS: ("univariate mean", "univariate contrast"),
        },
    ),
    "Those ratings added to 15 parcels at r = 0.1": (
        lambda song: song.rated((0.1, 0.1)),
        {
            _POWER: (*_FIRST, "univariate mean over stretches"),
            _CLIPS: ("a later LV",),
            _NULL: _OF_KIND[:1],
        },
    ),
    "Those ratings added to other parcels in each film": (
        lambda song: song.rated((0.15, 0.1), apart=True),
        {_POWER: ("a later LV", *_OF_KIND)},
    ),
}


def real_rows(data: Path, n: int = 200) -> Iterator[Row]:
    """Yield the share of n studies of real series that have each outcome."""
    song = real.Song(data)
    for what, (draw, expected) in _REAL.items():
        found = [outcomes(draw(song.start(seed)), seed) for seed in range(n)]
        for target, names in expected.items():
            for name in names:
                yield Row(f"{what}: {name}", rate(sum(bool(f[name]) for f in found), n), target)


def calibration(folder: Path) -> Iterator[Row]:
    if data := public_data():
        yield from real_rows(data)
    yield from _simulated()
