"""A user's own workflow has the settings that every analysis has."""

from natflow.settings._base import AnalysisSettings

FlowSettings = AnalysisSettings
