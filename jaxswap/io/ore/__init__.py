"""Market data files of the Open Source Risk Engine."""
