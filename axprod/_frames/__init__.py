"""From pandas objects, formulas and options to checked arrays."""
