# What the numbers of a sample are, and how they were taken: the recorder's parameters.

string[] states          # n names
string[] commands        # m names
uint32[] angles          # indices of the states that are angles, in radians
float64 dt               # s between samples
string enable            # the signal that switches sampling on, or empty
float64 command_timeout  # s after which a command counts as neutral; 0 for never
float64[] command_neutral  # m values, or empty for zeros
uint32[] pose            # indices of the states x, y and heading, or empty
uint32[] twist           # indices of surge, sway and yaw rate, or empty
