"""A case of several stations: which they are, and a line through them."""
