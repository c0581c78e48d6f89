"""What solvers are asked for, what they return, and how its error is judged."""
