# A named array of numbers.

string name
uint32[] shape
float64[] data  # row-major
