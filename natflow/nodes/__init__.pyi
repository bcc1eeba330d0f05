from ._cleaning import clean, despike
from ._delivery import publish
from ._isc import (
    group_permutation,
    isc,
    isc_bootstrap,
    isc_difference,
    overlap,
    pooled_p,
    shift_null,
    sign_flips,
    subject_figure,
    subject_table,
)
from ._maps import brain_figure, cluster_table, write_map
from ._ratings import load_ratings
from ._spaces import define_space, load_atlas, load_mask, load_run
from ._spatial import (
    join_runs,
    parcellate,
    project_to_surface,
    smooth,
    smooth_map,
    smoothing_kernel,
    surface_projection,
)
from ._thresholds import family_wise_threshold, fdr_threshold

__all__ = [
    "brain_figure",
    "clean",
    "cluster_table",
    "define_space",
    "despike",
    "family_wise_threshold",
    "fdr_threshold",
    "group_permutation",
    "isc",
    "isc_bootstrap",
    "isc_difference",
    "join_runs",
    "load_atlas",
    "load_mask",
    "load_ratings",
    "load_run",
    "overlap",
    "parcellate",
    "pooled_p",
    "project_to_surface",
    "publish",
    "shift_null",
    "sign_flips",
    "smooth",
    "smooth_map",
    "smoothing_kernel",
    "subject_figure",
    "subject_table",
    "surface_projection",
    "write_map",
]
