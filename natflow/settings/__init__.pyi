from ._base import AnalysisSettings
from ._isc import IscSettings
from ._pls import PlsSettings
from ._run import RunSettings

__all__ = ["AnalysisSettings", "IscSettings", "PlsSettings", "RunSettings"]
