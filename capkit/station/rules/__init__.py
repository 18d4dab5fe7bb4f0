"""Planning rules as planners type and read them."""
