"""Settings of the decoding workflow."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from natflow.settings._base import AnalysisSettings, setting


@dataclass(frozen=True, kw_only=True)
class DecodeSettings(AnalysisSettings):
    """Decode stimulus categories by a spatial SVM and a temporal CNN, after Yu et al."""

    classes: tuple[str, ...] = setting(
        (), "event types or conditions to tell apart; by default all", metavar="NAME"
    )
    class_column: str = setting(
        "trial_type", "the column of the events that holds their class", metavar="COLUMN"
    )
    excerpt_seconds: float = setting(
        0.0, "cut each event, or each run without events, into such pieces", minimum=0, metavar="S"
    )
    hrf: bool = setting(True, "convolve events with the haemodynamic response in the GLM")
    svm_c: float = setting(1.0, "the SVMs' cost C", minimum=1e-9, maximum=1e4, metavar="C")
    draws: int | None = setting(
        None,
        "permutations for each test of the SVM's accuracy; 0 for none; by default up to 999, "
        "fewer in large studies",
        minimum=0,
        maximum=100_000,
    )
    bootstraps: int | None = setting(
        None,
        "subject bootstraps of the SVM's weights; by default 10,000, fewer in large studies",
        minimum=20,
        maximum=1_000_000,
    )
    fdr: float = setting(
        0.05, "false discovery rate of the stable weights", minimum=1e-12, maximum=0.5, metavar="Q"
    )
    rfe_keep: float = setting(
        0.1,
        "share of the features that recursive elimination keeps",
        minimum=1e-6,
        maximum=1,
        metavar="SHARE",
    )
    top_regions: int = setting(
        6, "regions of significance for each class and method", minimum=1, maximum=50
    )
    regions: tuple[str, ...] = setting(
        (),
        "train the CNN in these regions instead: names or parcel numbers; A+B, a pattern with * "
        "or NAME=A+B joins several into one",
        metavar="REGION",
    )
    cnn: bool = setting(True, "run the CNN stage")
    cnn_volumes: int | None = setting(
        None,
        "length of the CNN's series, leaving out shorter excerpts; by default that of the "
        "shortest excerpt, up to 240",
        minimum=8,
        maximum=2000,
    )
    lag: float = setting(
        0.0,
        "delay of an event's series, for the CNN and connectivity",
        minimum=0,
        maximum=30,
        metavar="S",
    )
    folds: int = setting(
        5, "folds for the CNN, and for the SVM on new excerpts", minimum=2, maximum=100
    )
    steps: int = setting(
        1000, "batches of 64 series to train on, in multiples of 25", minimum=25, maximum=10**7
    )
    optimizer: str | None = setting(
        None, "by default adam, or sgd with --as-published", choices=("adam", "sgd")
    )
    learning_rate: float | None = setting(
        None, "by default 0.001 for adam and 0.0001 for sgd", minimum=1e-9, maximum=1
    )
    voxel_accuracy: float = setting(
        0.6,
        "share of held-out excerpts that a voxel of significance gets right",
        minimum=0.01,
        maximum=1,
        metavar="SHARE",
    )
    shuffled_control: bool = setting(
        False, "also run the SVM, the choice of regions and the CNN on shuffled labels"
    )
    audio: bool = setting(True, "analyse the stimuli's sound files, which needs the extra 'audio'")
    stimuli: Path | None = setting(
        None, "folder of the sound files that events name, or that are named after conditions"
    )

    def _conflicts(self) -> Iterator[str]:
        yield from super()._conflicts()
        if len(set(self.classes)) != len(self.classes):
            yield "--classes names a class twice"
        elif len(self.classes) == 1:
            yield f"--classes names the single class {self.classes[0]!r}; decoding needs two"
        if self.regions and not self.cnn:
            yield "--regions names the regions of the CNN, which --no-cnn leaves out; use --mask"


def training_rule(settings: DecodeSettings) -> tuple[str, float]:
    """Return the optimizer and its learning rate."""
    optimizer = settings.optimizer or ("sgd" if settings.as_published else "adam")
    return optimizer, settings.learning_rate or {"adam": 1e-3, "sgd": 1e-4}[optimizer]
