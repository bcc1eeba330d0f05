from ._affect import AffectSettings
from ._align import AlignSettings
from ._base import AnalysisSettings
from ._decode import DecodeSettings
from ._isc import IscSettings
from ._pls import PlsSettings
from ._preprocess import PreprocessSettings
from ._run import RunSettings
from ._states import StatesSettings

__all__ = [
    "AffectSettings",
    "AlignSettings",
    "AnalysisSettings",
    "DecodeSettings",
    "IscSettings",
    "PlsSettings",
    "PreprocessSettings",
    "RunSettings",
    "StatesSettings",
]
