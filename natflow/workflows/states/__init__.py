"""Dynamic ISFC states, after Bolton et al."""
