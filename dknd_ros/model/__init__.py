"""The learned model: lift, predict, Jacobian, error bounds and its file. Needs numpy alone."""
