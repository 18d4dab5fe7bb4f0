"""The scheduling problem, the compiled searches and exact retiming."""
