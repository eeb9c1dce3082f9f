"""The classes that users hold, and their summary and report."""
