"""What plots and the report show of a fit, in the user's units. They see nothing else of its insides."""
