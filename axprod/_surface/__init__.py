"""The fitted technology on scaled arrays: its isoquants, its curve along rays, and what can be read off the two."""
