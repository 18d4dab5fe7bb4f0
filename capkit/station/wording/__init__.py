"""Cases, places and conflicts, as sentences tell them."""
