"""Files to domain data, and back."""
