"""Figures, the HTML report and the methods text."""

__all__: list[str] = []
