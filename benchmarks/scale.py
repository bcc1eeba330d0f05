"""Measure a whole-brain study, and one of ten times its size."""

from benchmarks.pages import measure

if __name__ == "__main__":
    measure("scale", "benchmarks.md")
