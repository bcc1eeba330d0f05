"""Features in space: masks, smoothing, surfaces, parcels and maps."""

from natflow._exports import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(__name__)
