from ._base import AnalysisSettings
from ._run import RunSettings

__all__ = ["AnalysisSettings", "RunSettings"]
