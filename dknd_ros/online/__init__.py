"""When to fit, what to accept and whether the robot changed; the fit process."""
