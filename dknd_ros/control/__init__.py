"""Goals, the optimisers, exploring and the guard around them, on top of any predict function."""
