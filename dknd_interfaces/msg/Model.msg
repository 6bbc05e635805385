# A learned model. This message alone is enough to predict; docs/method.md gives the equations.

uint32 format_version  # of this layout, shared with the model's file
uint64 version         # rises with every model served, across restarts too
string method          # "dknd_multistep" or "dknd"
Signals signals

# The lifted form, in the user's units and row-major: z+ = A z + B u, x = C z.
uint32 lifted_size  # r, the length of z
float64[] a         # r x r
float64[] b         # r x m
float64[] c         # n x r

# The networks' weights, the signals' scales, the error bounds and the outline of the data.
Array[] weights

# RMS errors on data kept out of the fit, each steps x n.
float64[] held_out_error  # of the predict service
float64[] lifted_error    # of one lift and then A, B, C
float64[] baseline_error  # of repeating the last state

string[] notes       # what the fit found wrong with its data
uint64 sample_count  # how many samples it was fitted on
uint64 first_sample  # the number of the oldest sample that still describes the robot
uint64 last_sample   # the number of the newest sample fitted
