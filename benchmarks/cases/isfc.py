"""Static inter-subject functional correlation."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.cases._song_viewers import any_found, excerpt, rate_rows, viewers, with_artefacts
from benchmarks.harness import Row, public_data, run_natflow, timed
from natflow.methods import isfc_contrast, isfc_test

_PARCELS = 30
# The edges that join the first half of the parcels to the second.
_ACROSS = np.not_equal(*(ends < _PARCELS // 2 for ends in np.triu_indices(_PARCELS, 1)))


def speed(folder: Path, draws: int = 1000, peer_draws: int = 5) -> Iterator[Row]:
    from brainiak.isc import isfc

    if (data := public_data()) is None:
        return
    series, rng = viewers("sitcom"), np.random.default_rng(0)

    def peer() -> None:
        shifted = [np.roll(own, rng.integers(len(own)), axis=0) for own in series]
        isfc(np.stack(shifted, axis=-1), summary_statistic="mean")

    ours = timed(lambda: isfc_test(series, draws=draws))[0]
    theirs = draws * min(timed(peer)[0] for _ in range(peer_draws))
    yield Row(
        f"`isfc_test` on Song's sitcom (26 x 1,486 x 200) with {draws:,} shifts, against a loop "
        f"over BrainIAK's `isfc` (the fastest of {peer_draws} draws, scaled)",
        f"{ours:.1f} s against {theirs:,.0f} s: {theirs / ours:.0f}x",
        "50x",
    )
    options = ["--conditions", "sitcom", "--draws", draws, "--jobs", 2]
    cost = run_natflow("isfc", data / "song" / "runs.tsv", "-o", folder / "out", *options)
    yield Row("The same as a command, with its report", f"{cost}: {theirs / cost.seconds:.0f}x")


def _with_half_rolled(series: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return series whose second half of parcels is shifted, by each subject's own amount."""
    rolled = np.array([np.roll(x, shift, axis=0) for x, shift in zip(series, shifts, strict=True)])
    return np.where(np.arange(_PARCELS) < _PARCELS // 2, series, rolled)


def _edges_study(rng: np.random.Generator, seed: int) -> list[bool]:
    def p(series: np.ndarray, **more: object) -> np.ndarray:
        return isfc_test(series, draws=99, seed=seed, **more).p

    shape, first = (16, 300, _PARCELS), np.arange(_PARCELS) == 0
    film, unrelated = excerpt(rng, shape), excerpt(rng, shape, in_step=False)
    half = np.where(np.arange(_PARCELS) < _PARCELS // 2, film, unrelated)
    weak = film[:8, :120] + unrelated[:8, :120]
    return [
        any_found(p(unrelated)),
        any_found(p(with_artefacts(rng, unrelated))),
        any_found(p(half)[_ACROSS]),
        any_found(p(half, scaled=False)[_ACROSS]),
        any_found(p(unrelated, seed_mask=first)),
        any_found(p(half, seed_mask=first)[_PARCELS // 2 :]),
        any_found(p(half, seed_mask=first[::-1])),
        any_found(p(weak)),
        any_found(p(weak, scaled=False)),
        any_found(p(weak, seed_mask=first)[1:]),
    ]


def _contrast_study(rng: np.random.Generator, seed: int) -> list[bool]:
    def test(first: np.ndarray, second: np.ndarray, paired: bool, stretch: int | None = None):
        return isfc_contrast(first, second, paired=paired, stretch=stretch, draws=199, seed=seed)

    film = excerpt(rng, (26, 1200, _PARCELS))
    clip, blocks = film[:, :600], film[:16].reshape(16, 40, 30, -1)[:, rng.permutation(40)]
    dealt = test(*np.split(blocks.reshape(16, 1200, -1), 2, axis=1), True, 60)
    parted = _with_half_rolled(film, np.full(26, 300))
    changed = test(film[:16, :600], parted[:16, 600:], True, 60)
    return [
        any_found(test(clip[:13], clip[13:], True).p),
        any_found(test(clip[:13], np.roll(clip[13:], 300, axis=1), False).p),
        any_found(test(clip[:7], np.roll(clip[7:], 300, axis=1), False).p),
        any_found(dealt.p),
        any_found(dealt.p_stretches),
        any_found(test(film[:16, :600], film[:16, 600:], True, 60).p_stretches),
        any_found(changed.p[_ACROSS]),
        any_found(changed.p_stretches[_ACROSS]),
        any_found(test(clip[:13], parted[13:, :600], False).p[_ACROSS]),
    ]


def calibration(folder: Path) -> Iterator[Row]:
    if not public_data():
        return
    half, weak = "half the parcels follow the film", "8 viewers, 120 s, as much noise again"
    edges = [
        ("Edges, null: each viewer in another stretch of the film", "5%"),
        ("Edges, null: the same, with spikes and missing parcels", "5%"),
        (f"Edges, null: {half}; edges between the halves", "at most 5%"),
        ("The same with `--as-published`", ""),
        ("Seed map, null: each viewer in another stretch", "at most 5%"),
        (f"Seed map, null: {half}, the seed too; the other half", "at most 5%"),
        (f"Seed map, null: {half}, but not the seed", "at most 5%"),
        (f"Edges, power: {weak}", ""),
        ("The same with `--as-published`", ""),
        (f"Seed map, power: {weak}", ""),
    ]
    yield from rate_rows(edges, _edges_study)
    dealt, parted = "30 s blocks of one film dealt at random", "half the parcels delayed by 300 s"
    contrasts = [
        ("Conditions, null: 13 pairs of viewers of the same 600 s", "at most 5%"),
        ("Groups, null: 13 against 13, one group rolled as one by 300 s", "at most 5%"),
        ("Groups, null: 7 against 19, likewise", "at most 5%"),
        (f"Conditions: {dealt}; over people, so these clips do differ", ""),
        (f"Conditions, null: {dealt}; over stretches", "5%"),
        ("Conditions: two consecutive 600 s of one film; over stretches", ""),
        (f"Conditions, power: {parted}; over people", ""),
        (f"Conditions, power: {parted}; over stretches", ""),
        (f"Groups, power: 13 against 13, {parted} in one", ""),
    ]
    yield from rate_rows(contrasts, _contrast_study)
