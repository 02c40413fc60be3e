"""Running a trace through a system of designs, and counting what happens."""
