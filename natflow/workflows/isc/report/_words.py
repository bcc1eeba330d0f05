"""What the parts of the ISC report share."""

from natflow.io._outputs import file_label
from natflow.report._findings import Block, ReportInputs, cluster_blocks, count, feature_noun


def stem_of(condition: str) -> str:
    """Return the start of a condition's keys and file names."""
    return f"condition-{file_label(condition)}"


def features(results: ReportInputs, n: int) -> str:
    """Return ``1 voxel`` or ``200 parcels``."""
    return count(n, feature_noun(results.study["kind"]))


def map_blocks(results: ReportInputs, stem: str, caption: str, nothing: str = "") -> list[Block]:
    """Return a thresholded map's figures and table; ``nothing`` is said if the map is empty."""
    is_plotted = f"figures/{stem}_desc-unthresholded.png" not in results
    first, *rest = cluster_blocks(results, stem, caption, "Grey is not significant." * is_plotted)
    return [*[nothing] * bool(nothing), *rest] if isinstance(first, str) else [first, *rest]
