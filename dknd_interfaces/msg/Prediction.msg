# A measurement beside what was predicted for it 10 steps earlier, given the commands since.

builtin_interfaces/Time stamp
uint64 model_version
string[] name          # n
float64[] measured     # n
float64[] predicted    # n
float64[] error        # n, predicted - measured
float64[] error_bound  # n; 90 % of errors should be smaller
