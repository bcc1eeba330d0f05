"""Measure each workflow at ten times the features and at ten times the subjects."""

from benchmarks.pages import measure

if __name__ == "__main__":
    measure("scale", "benchmarks.md")
