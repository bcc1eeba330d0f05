"""Settings of preprocessing, and each paper's preset."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from natflow.settings._base import Settings, setting

_WITHOUT_PRESET: dict[str, Any] = {
    "echo_volumes": 0,
    "slice_timing": True,
    "bold_dof": 6,
    "nonlinear": True,
    "voxel_size": 2.0,
    "scrub": 0.0,
    "denoise": (),
    "detrend": 0,
    "high_pass": 0.0,
    "high_pass_cycles": 0.0,
    "smooth": 0.0,
    "surface": "none",
}
PRESETS: dict[str, dict[str, Any]] = {
    "herbec": {
        "nonlinear": False,
        "voxel_size": 3.0,
        "detrend": 1,
        "high_pass_cycles": 1.0,
        "smooth": 6.0,
    },
    "lin": {"bold_dof": 12, "smooth": 10.0, "surface": "fsaverage5"},
    "bolton": {
        "slice_timing": False,
        "scrub": 0.5,
        "denoise": ("white_matter", "csf"),
        "detrend": 2,
        "high_pass": 0.05,
    },
    "chan": {
        "echo_volumes": 30,
        "denoise": ("white_matter", "out_of_brain"),
        "detrend": 1,
        "smooth": 3.0,
    },
    "yu": {"nonlinear": False, "smooth": 5.0},
}


def _preset_setting(help: str, usual: str, **about: Any) -> Any:
    """Declare a field that, unless it is given, takes the preset's value."""
    return setting(None, f"{help} (default: the preset's, or {usual})", **about)


@dataclass(frozen=True, kw_only=True)
class PreprocessSettings(Settings):
    """Take raw BIDS data to MNI space, as BIDS derivatives.

    A field left as None is filled in on construction, from the preset or else with its usual
    value. A value that is given always wins, and a saved object no longer depends on the preset.
    """

    preset: str | None = setting(None, "follow this paper's steps", choices=tuple(PRESETS))
    engine: str = setting(
        "niimath", "the programs that estimate and correct", choices=("niimath", "fsl", "spm")
    )
    participant_label: tuple[str, ...] = setting((), "process only these subjects", metavar="ID")
    conditions: tuple[str, ...] = setting((), "process only these tasks", metavar="NAME")
    tr: float | None = setting(
        None, "repetition time, where no sidecar states one", minimum=0.01, maximum=60, metavar="S"
    )
    drop_volumes: int = setting(0, "volumes to drop from the start of each run", minimum=0)
    keep_volumes: int = setting(0, "volumes to keep after those; 0 for all", minimum=0)
    echo_volumes: int | None = _preset_setting(
        "weigh echoes by the run's first N volumes, dropped ones included", "0 for all", minimum=0
    )
    slice_timing: bool | None = _preset_setting("correct slice timing where it is known", "on")
    bold_dof: int | None = _preset_setting(
        "degrees of freedom from BOLD to T1w", "6", choices=(6, 12)
    )
    nonlinear: bool | None = _preset_setting("warp to the template after the affine step", "on")
    voxel_size: float | None = _preset_setting(
        "voxel size in MNI space", "2", minimum=1, maximum=8, metavar="MM"
    )
    scrub: float | None = _preset_setting(
        "replace frames that moved further than this", "0 for none", minimum=0, metavar="MM"
    )
    denoise: tuple[str, ...] | None = _preset_setting(
        "confound strategies or columns to regress out", "none", metavar="NAME"
    )
    detrend: int | None = _preset_setting(
        "order of the polynomial trend to remove", "0 for none", minimum=0, maximum=10
    )
    high_pass: float | None = _preset_setting(
        "high-pass cut-off", "0 for none", minimum=0, metavar="HZ"
    )
    high_pass_cycles: float | None = _preset_setting(
        "high-pass cut-off in cycles per run", "0 for none", minimum=0, metavar="N"
    )
    smooth: float | None = _preset_setting(
        "FWHM of spatial smoothing", "0 for none", minimum=0, maximum=50, metavar="MM"
    )
    surface: str | None = _preset_setting(
        "also write each run on this mesh",
        "none",
        choices=("none", "fsaverage3", "fsaverage4", "fsaverage5"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        values = _WITHOUT_PRESET | PRESETS.get(self.preset or "", {})
        if self.high_pass is not None or self.high_pass_cycles is not None:
            values |= {"high_pass": 0.0, "high_pass_cycles": 0.0}  # two spellings of one filter
        for name, value in values.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)
        named = tuple(name for name in self.denoise or () if name.casefold() != "none")
        object.__setattr__(self, "denoise", named)

    def _conflicts(self) -> Iterator[str]:
        if self.high_pass and self.high_pass_cycles:
            yield "give --high-pass or --high-pass-cycles, and set the other to 0"
        if self.echo_volumes in (1, 2):
            yield "--echo-volumes must be at least 3, or 0 for all: the weights need a variance"
