"""Defaults that the settings share. This imports nothing, so that --help stays quick."""

USUAL_COMPONENTS = 50
