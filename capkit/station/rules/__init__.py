"""Planning rules and works: margins, reoccupation times and closures."""
