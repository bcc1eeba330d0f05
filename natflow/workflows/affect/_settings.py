"""Settings of the affect decoding workflow."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from natflow.settings._base import draws_setting, setting
from natflow.workflows.align._settings import SharedSpaceSettings


@dataclass(frozen=True, kw_only=True)
class AffectSettings(SharedSpaceSettings):
    """Decoding affect along films with shared patterns. The defaults are Chan et al.'s."""

    _least_trend = 1
    detrend: int | None = setting(
        None,
        "order of the polynomial trend to remove, or 0 for none; by default a linear trend, and "
        "more if the runs have drift",
        minimum=0,
        maximum=10,
    )
    labels: tuple[str, ...] = setting(
        ("valence", "arousal"),
        "two-level columns of the events to decode; COLUMN=LOW,HIGH names the levels",
        metavar="COLUMN",
    )
    train: tuple[str, ...] = setting(
        (), "conditions to train on; by default those that have labels", metavar="CONDITION"
    )
    films: tuple[str, ...] = setting(
        (),
        "conditions to align on and to decode; by default the others, or else the training ones",
        metavar="CONDITION",
    )
    film_column: str | None = setting(
        None, "column of the events that names the films within a run", metavar="COLUMN"
    )
    pool_films: bool = setting(
        False, "z-score a subject's film files together, if they were cut from one scanner run"
    )
    labels_from_ratings: bool = setting(
        False, "train on the films' lowest- and highest-rated volumes, instead of on events"
    )
    rating_share: float = setting(
        1 / 3,
        "the share of volumes in each class with --labels-from-ratings",
        minimum=0.01,
        maximum=0.5,
        metavar="SHARE",
    )
    ratings: Path | None = setting(
        None,
        "continuous ratings for film runs that name none: a table, or a folder of raters' files",
    )
    summary_ratings: Path | None = setting(
        None, "table of each subject's own rating of each film: subject, film, and the labels"
    )
    valence_pictures: str = setting(
        "high",
        "the arousal of the events that train the valence classifier",
        choices=("high", "low", "all"),
    )
    lag: float = setting(
        6.0,
        "haemodynamic delay of labels and ratings; 0 if the series are already shifted",
        minimum=0,
        maximum=30,
        metavar="S",
    )
    select: bool = setting(True, "select features by a GLM on the labels; otherwise use them all")
    features: Path | None = setting(None, "mask of the features to use, instead of selecting them")
    select_p: float = setting(
        0.001, "one-sided p of the selection", minimum=1e-12, maximum=0.5, metavar="P"
    )
    select_size: int = setting(
        20, "select clusters of more features than this", minimum=0, metavar="N"
    )
    select_smooth: float = setting(
        3.0, "FWHM by which the selection is smoothed", minimum=0, maximum=20, metavar="MM"
    )
    svm_c: float = setting(
        1.0, "the SVM's C, on patterns of unit mean length", minimum=1e-6, maximum=1e4, metavar="C"
    )
    folds: int = setting(
        0, "hold out subjects in this many groups; 0 for one by one", minimum=0, metavar="N"
    )
    draws: int = draws_setting(
        "permutations of the films, and of the stimuli (at most 2,000)", 10_000, 10**7
    )
    alpha: float = setting(
        0.05, "the level at which the report calls a test significant", minimum=1e-6, maximum=0.5
    )

    def _conflicts(self) -> Iterator[str]:
        yield from super()._conflicts()
        yield from self._left_out("train", "films")
        columns = [split_label(label)[0].casefold() for label in self.labels]
        if not all(columns) or not columns or len(set(columns)) < len(columns):
            yield "--labels needs one or more columns, each named once"
        for label in self.labels:
            levels = split_label(label)[1]
            if levels and (len(levels) != 2 or len(set(levels)) != 2 or not all(levels)):
                yield f"--labels {label!r} must name two levels, as in valence=sad,happy"
            elif levels and self.labels_from_ratings:
                yield f"--labels {label!r} names levels, which ratings do not have"
        if self.folds == 1:
            yield "--folds must be at least 2, or 0 to hold out subjects one by one"
        if self.model and self.features:
            yield "--features cannot be combined with --model, which has its own features"


def split_label(label: str) -> tuple[str, tuple[str, ...]]:
    """Return the column of ``COLUMN=LOW,HIGH``, and its levels if any are named."""
    column, equals, levels = label.partition("=")
    return column.strip(), tuple(level.strip() for level in levels.split(",")) if equals else ()
