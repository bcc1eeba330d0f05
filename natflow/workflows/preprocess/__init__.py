"""From raw BIDS to derivatives that the analyses read."""
