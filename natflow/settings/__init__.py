"""Frozen settings: the one source of each default for Python, the command line and TOML."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
