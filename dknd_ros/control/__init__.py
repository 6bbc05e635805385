"""MPC on top of any predict function, and the guard around it."""
