"""Reading users' tables, saving and loading fits, and writing tables of results."""
