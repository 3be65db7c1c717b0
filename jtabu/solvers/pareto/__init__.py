"""Vector tabu search, for several objectives."""
