"""What is known before anything runs: the excerpts, their sounds, and how much resampling."""
