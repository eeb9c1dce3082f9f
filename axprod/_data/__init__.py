"""From pandas objects, a formula and options to checked arrays."""
