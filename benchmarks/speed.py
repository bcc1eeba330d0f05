"""Time each workflow at its paper's size, beside its peer."""

from benchmarks.pages import measure

if __name__ == "__main__":
    measure("speed", "benchmarks.md")
