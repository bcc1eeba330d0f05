from ._base import AnalysisSettings
from ._isc import IscSettings
from ._run import RunSettings

__all__ = ["AnalysisSettings", "IscSettings", "RunSettings"]
