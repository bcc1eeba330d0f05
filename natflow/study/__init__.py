"""A study: its table or BIDS folder, participants, events, ratings and confounds, all checked."""
