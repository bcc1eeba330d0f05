"""k-means, consensus clustering and states."""
