"""The two methods, scoring on held-out data, and the online loop. Torch loads on the first fit."""
