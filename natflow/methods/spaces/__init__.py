"""Features in space: masks, smoothing, surfaces, parcels and maps."""
