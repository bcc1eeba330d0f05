"""Frozen settings: the one source of each default for Python, the command line and TOML."""

from natflow._exports import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(__name__)
