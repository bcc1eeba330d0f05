"""Decoding affect along films, after Chan et al."""
