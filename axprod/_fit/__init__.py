"""A finished fit, and what every answer is built from."""
