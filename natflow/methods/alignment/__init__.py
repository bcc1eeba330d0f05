"""Bringing subjects' responses into a shared space."""
