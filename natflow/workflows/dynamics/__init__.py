"""The dynamics command: synchrony along a stimulus."""
