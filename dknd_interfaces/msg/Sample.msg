# The robot at one tick of a uniform clock.

builtin_interfaces/Time stamp
uint64 number      # one more than the sample before; it jumps up when the recorder restarts
uint64 episode     # the number of the first sample since the last break
float64[] state    # n, at the stamp
float64[] command  # m, the mean over the step that led to the stamp
