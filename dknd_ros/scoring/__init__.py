"""How good a model is on data: errors, calibration and excitation."""
