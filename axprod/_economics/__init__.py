"""What a fit says, in the user's names and units. Each module has a quantity's value and its error together."""
