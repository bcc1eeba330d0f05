"""Singular value decomposition and partial least squares."""
