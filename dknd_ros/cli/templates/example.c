/* cc -O2 example.c $name.c -lm -o example && ./example */
#include <stdio.h>

#include "$name.h"

enum { N = ${NAME}_STATES, M = ${NAME}_COMMANDS, PAST = 1, HORIZON = 10 };

int main(void) {
  /* On a robot, keep the last ${NAME}_HISTORY samples and the commands between them. */
  const double past_states[PAST * N] = {$state};
  const double *past_commands = NULL;
  const double command[M] = {$command};
  static ${name}_work work;
  double s[${NAME}_SIZE], plan[HORIZON * M], states[HORIZON * N];

  /* One start serves any number of plans. */
  if (${name}_start(past_states, past_commands, PAST, s, &work)) return 1;
  for (int i = 0; i < HORIZON * M; i++) plan[i] = command[i % M];
  ${name}_predict(s, plan, HORIZON, states, &work);

  for (int i = 0; i < HORIZON * N; i++) printf("%12.6g%c", states[i], (i + 1) % N ? ' ' : '\n');
  return 0;
}
