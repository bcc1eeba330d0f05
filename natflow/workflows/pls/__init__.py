"""Inter-subject and behavioural PLS, after Lin et al."""
