"""Independent checkers. They work from a case and a timetable alone, and share no code with the solvers."""
