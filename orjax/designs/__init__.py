"""Which experiment would tell rival models apart, and with how many cells."""
