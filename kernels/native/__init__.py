"""Turns plain Python steps into machine code and runs them. Pointers live here and nowhere else."""
