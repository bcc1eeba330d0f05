"""Running steps on this machine's cores."""
