from natflow.settings._base import AnalysisSettings
from natflow.settings._run import RunSettings
from natflow.workflows.affect._settings import AffectSettings
from natflow.workflows.align._settings import AlignSettings
from natflow.workflows.decode._settings import DecodeSettings
from natflow.workflows.isc._settings import IscSettings
from natflow.workflows.pls._settings import PlsSettings
from natflow.workflows.preprocess._settings import PreprocessSettings
from natflow.workflows.states._settings import StatesSettings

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
