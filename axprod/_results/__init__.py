"""A fit's answers as pandas objects in the user's units."""
