"""Transforms, resampling and tissues of head images."""
