/* Written by `dknd export`; see $name.h. Its functions are at the end, after CasADi's code. */
#include "$name.h"

#include <string.h>

#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter" /* CasADi's functions share one signature */
#endif

$generated

static int all_finite(const double *values, int count) {
  for (int i = 0; i < count; i++) {
    if (!isfinite(values[i])) return 0;
  }
  return 1;
}

int ${name}_start(const double *past_states, const double *past_commands, int count, double *s,
    ${name}_work *work) {
  const int n = ${NAME}_STATES, m = ${NAME}_COMMANDS;
  if (count < 1) return 1;
  const int used = count < ${NAME}_HISTORY ? count : ${NAME}_HISTORY, first = count - used;
  memset(work->commands, 0, sizeof work->commands);
  for (int i = 0; i < used * n; i++) work->states[i] = past_states[first * n + i];
  for (int i = 0; i < (used - 1) * m; i++) work->commands[i] = past_commands[first * m + i];
  if (!all_finite(work->states, used * n) || !all_finite(work->commands, used * m)) return 1;
  const double length = used, *arg[$arg] = {work->states, work->commands, &length};
  double *res[$res] = {s};
  return ${name}_casadi_start(arg, res, work->integers, work->reals, 0);
}

void ${name}_step(const double *s, const double *u, double *s_next, ${name}_work *work) {
  const double *arg[$arg] = {s, u};
  double next[${NAME}_SIZE], *res[$res] = {next};
  ${name}_casadi_step(arg, res, work->integers, work->reals, 0);
  memcpy(s_next, next, sizeof next);
}

void ${name}_output(const double *s, double *x, ${name}_work *work) {
  const double *arg[$arg] = {s};
  double *res[$res] = {x};
  ${name}_casadi_output(arg, res, work->integers, work->reals, 0);
}

void ${name}_predict(const double *s, const double *commands, int horizon, double *states,
    ${name}_work *work) {
  double now[${NAME}_SIZE];
  for (int k = 0; k < horizon; k++) {
    ${name}_step(k ? now : s, commands + k * ${NAME}_COMMANDS, now, work);
    ${name}_output(now, states + k * ${NAME}_STATES, work);
  }
}
