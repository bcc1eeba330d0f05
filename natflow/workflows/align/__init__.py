"""Hyperalignment, after Chan et al."""
