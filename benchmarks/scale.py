"""Measure how time and memory grow from the papers' sizes."""

from benchmarks.pages import measure

if __name__ == "__main__":
    measure("scale", "benchmarks.md")
