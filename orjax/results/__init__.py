"""A run as data: the checked plan that it was asked for, and its result in memory."""
