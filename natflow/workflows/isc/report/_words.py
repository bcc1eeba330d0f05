"""What the parts of the ISC report share."""

from natflow.io._outputs import file_label
from natflow.report._findings import ReportInputs, count, feature_noun


def stem_of(condition: str) -> str:
    """Return the start of a condition's keys and file names."""
    return f"condition-{file_label(condition)}"


def features(results: ReportInputs, n: int) -> str:
    """Return ``1 voxel`` or ``200 parcels``."""
    return count(n, feature_noun(results.study["kind"]))
