"""A run or a sweep in words and tables."""
