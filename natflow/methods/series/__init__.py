"""Time series: cleaning, ratings and models of a run."""
