"""Correlation between subjects and between regions."""
