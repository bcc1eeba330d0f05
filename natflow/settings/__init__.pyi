from ._base import AnalysisSettings

__all__ = ["AnalysisSettings"]
