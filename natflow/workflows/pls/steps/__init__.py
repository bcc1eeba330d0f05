"""The steps that only this command uses."""
