"""Places and conflicts, as sentences tell them."""
