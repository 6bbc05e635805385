/* A $method model, written by `dknd export`. C99, with nothing but the math library.
 * No function allocates memory, or keeps anything between calls.
 *
 * States:
$states
 * Commands:
$commands
 */
#ifndef ${NAME}_H
#define ${NAME}_H

#ifdef __cplusplus
extern "C" {
#endif

#define ${NAME}_DT $dt /* seconds in a step */
#define ${NAME}_STATES $n
#define ${NAME}_COMMANDS $m
#define ${NAME}_HISTORY $history /* past samples that start uses */
#define ${NAME}_SIZE $size /* numbers in s, the model's own state */

/* What the functions need while they run: $kilobytes kB. Make it static, and one for each thread. */
typedef struct {
  double states[${NAME}_HISTORY * ${NAME}_STATES];
  double commands[${NAME}_HISTORY * ${NAME}_COMMANDS];
  double reals[$w];
  long long integers[$iw];
} ${name}_work;

/* Finds s at the newest of `count` samples, of which it uses the last HISTORY.
 * past_states has count rows, newest last; past_commands has the count - 1 rows between them.
 * Returns 0, or 1 if count is below 1 or a value is not finite; s is then left as it was.
 * The predictions that follow are those of Python's `predict` on the samples that were used.
 */
int ${name}_start(const double *past_states, const double *past_commands, int count, double *s,
    ${name}_work *work);

/* Holds the commands u for one step. s_next may be s. */
void ${name}_step(const double *s, const double *u, double *s_next, ${name}_work *work);

/* The states x that s stands for. Angles go on without wrapping. */
void ${name}_output(const double *s, double *x, ${name}_work *work);

/* The `horizon` rows of states that follow s under as many rows of commands. */
void ${name}_predict(const double *s, const double *commands, int horizon, double *states,
    ${name}_work *work);

#ifdef __cplusplus
}
#endif
#endif
