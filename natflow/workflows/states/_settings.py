"""Settings of the ISFC states workflow."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from natflow.settings._base import AnalysisSettings, draws_setting, setting

DEFAULT_K = tuple(range(10, 251, 10))
_TRANSIENT_ALPHAS = (1e-6, 1e-5, 1e-4, 0.001, 0.005, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)


@dataclass(frozen=True, kw_only=True)
class StatesSettings(AnalysisSettings):
    """Dynamic ISFC states and their link to symptoms. The defaults are Bolton et al.'s."""

    denoise: tuple[str, ...] = setting(
        (),
        "confound strategies or columns to regress out, or none; wm_csf if the study has them",
        metavar="NAME",
    )
    detrend: int = setting(
        2, "order of the polynomial trend to remove; 0 for none", minimum=0, maximum=10
    )
    high_pass: float | None = setting(  # type: ignore[assignment]
        None, "high-pass cut-off; 0 for none; 1 / window if not given", minimum=0, metavar="HZ"
    )
    scrub: float | None = setting(  # type: ignore[assignment]
        None,
        "replace frames that moved further; 0 for none; 0.5 if the study has motion estimates "
        "and is not despiked",
        minimum=0,
        metavar="MM",
    )
    max_moved: float = setting(
        0.3,
        "drop runs in which a larger share of frames moved over --scrub, or else 0.5 mm",
        minimum=0,
        maximum=1,
        metavar="SHARE",
    )
    repeats: bool = setting(False, "the conditions are repeated viewings of one film")
    window: float = setting(20.0, "length of a window", minimum=0.1, maximum=10_000, metavar="S")
    step: float = setting(
        2.0, "time from one window to the next", minimum=0.01, maximum=10_000, metavar="S"
    )
    reference: str | None = setting(
        None,
        "the group that every run is correlated with, or all; all if not given, but with "
        "--as-published a group named like TD or control",
        metavar="GROUP",
    )
    reference_size: int = setting(6, "runs in a reference set", minimum=1, maximum=10_000)
    folds: int = setting(500, "random reference sets", minimum=1, maximum=10_000)
    nuisance: tuple[str, ...] = setting(
        (), "drop the edges that go with these scores; needs resting-state runs", metavar="COLUMN"
    )
    rest: str | None = setting(
        None, "the resting-state condition, if it is not called rest", metavar="NAME"
    )
    transient_alphas: tuple[float, ...] = setting(
        _TRANSIENT_ALPHAS,
        "tail shares of resting-state ISFC to try as the threshold of a transient",
        minimum=1e-12,
        maximum=0.5,
        metavar="P",
    )
    nuisance_alpha: float = setting(
        0.05,
        "uncorrected p below which an edge is dropped",
        minimum=1e-12,
        maximum=0.5,
        metavar="P",
    )
    k: tuple[int, ...] = setting(
        DEFAULT_K,
        "the number of states, or several to choose from by consensus",
        minimum=2,
        maximum=1000,
        metavar="N",
    )
    restarts: int = setting(50, "k-means starts of the final fit", minimum=1, maximum=10_000)
    subsamples: int = setting(50, "subsamples for the consensus", minimum=2, maximum=1000)
    subsample_share: float = setting(
        0.8, "share of the windows in a subsample", minimum=0.1, maximum=1, metavar="SHARE"
    )
    pac_bounds: tuple[float, float] = setting(
        (0.1, 0.9),
        "a consensus between these is ambiguous",
        minimum=0,
        maximum=1,
        metavar=("LOW", "HIGH"),
    )
    draws: int = draws_setting(
        "null values for each window, and the least number of permutations",
        998,
        100_000,
    )
    fdr: float = setting(
        0.05, "false discovery rate over windows", minimum=1e-12, maximum=0.5, metavar="Q"
    )
    alpha: float = setting(0.05, "level of the other tests", minimum=1e-6, maximum=0.5, metavar="P")
    edge_share: float = setting(
        0.25,
        "share of the edges in a graph of key edges",
        minimum=0.001,
        maximum=1,
        metavar="SHARE",
    )
    key_times: tuple[float, ...] = setting(
        (), "also find the key edges at these times in the film", minimum=0, metavar="S"
    )
    scenes: Path | None = setting(
        None, "table whose onset column has the changes of scene, to mark on the time courses"
    )
    regressors: Path | None = setting(
        None, "table of film regressors; the mean of the runs' ratings if not given"
    )
    lag: float = setting(
        5.0, "haemodynamic delay of the regressors", minimum=0, maximum=60, metavar="S"
    )
    scores: tuple[str, ...] = setting(
        (), "symptom scores for the PLS; all those of --participants if not given", metavar="COLUMN"
    )
    score_group: str | None = setting(
        None,
        "the group that the PLS is run in, or all; all but the controls if not given",
        metavar="GROUP",
    )
    bootstraps: int = setting(
        1000, "bootstraps of people for the PLS; 0 for none", minimum=0, maximum=100_000
    )

    def _conflicts(self) -> Iterator[str]:
        yield from super()._conflicts()
        if not self.k:
            yield "--k needs a number of states, or several"
        if len(set(self.k)) > 250:
            yield f"--k takes at most 250 candidates, not {len(self.k):,}"
        if not 0 < len(self.transient_alphas) <= 50:
            yield "--transient-alphas takes 1 to 50 values"
        if len(self.key_times) > 8:
            yield f"--key-times takes at most 8 times, not {len(self.key_times):,}"
        if self.pac_bounds[0] >= self.pac_bounds[1]:
            yield "--pac-bounds takes the lower bound first"
        if self.bootstraps == 1:
            yield "--bootstraps needs at least 2, or 0 for none"
