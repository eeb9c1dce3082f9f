"""Reading and writing: users' tables, saved fits and reports."""
