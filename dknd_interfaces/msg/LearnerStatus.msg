# What the learner is doing. Sent on every event and once a second.

builtin_interfaces/Time stamp
uint64 model_version      # 0 before the first
bool degraded             # the robot has changed and no model of it has been accepted yet
uint64 trusted_from       # models with a lower version describe the robot before a change
bool paused
bool fitting
uint64 samples_received   # since it started
uint64 newest_sample      # the number of the last one received
float64[] live_error      # n; recent RMS error 10 steps ahead, empty until there is one
string last_event
