"""Measure each test's error rate and power, the default beside the published one."""

from benchmarks.pages import measure

if __name__ == "__main__":
    measure("calibration", "calibration.md")
