"""Questions put to a fitted surface, on scaled arrays."""
