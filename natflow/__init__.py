"""Nipype workflows for fMRI recorded during films, stories and music."""

import os

import lazy_loader

# Nipype calls a telemetry server on import unless this is set first.
os.environ.setdefault("NIPYPE_NO_ET", "1")
os.environ.setdefault("NO_ET", "1")

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
