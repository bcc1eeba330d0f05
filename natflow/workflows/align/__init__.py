"""Functional alignment: hyperalignment, or a shared response model."""
