"""Nipype workflows for fMRI recorded during films, stories and music."""

import os

from natflow._exports import lazy_exports

# Nipype calls a telemetry server on import unless this is set first.
os.environ.setdefault("NIPYPE_NO_ET", "1")
os.environ.setdefault("NO_ET", "1")

__getattr__, __dir__, __all__ = lazy_exports(__name__)
