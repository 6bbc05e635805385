"""Plan commands, from -1 to 1, that lead from rest to a target, with CasADi and IPOPT.

python casadi_mpc.py MODEL TARGET...
"""

import sys

import casadi as ca
import numpy as np

import dknd_ros

HORIZON = 20
model, target = dknd_ros.load(sys.argv[1]), np.array(sys.argv[2:], float)
symbolic = model.to_casadi()

problem = ca.Opti()
plan = problem.variable(len(model.commands), HORIZON)
s, cost = symbolic.initial([np.zeros(len(target))], []), 0
for k in range(HORIZON):
    s = symbolic.step(s, plan[:, k])
    cost += ca.sumsqr(symbolic.output(s) - target) + 0.01 * ca.sumsqr(plan[:, k])
problem.minimize(cost)
problem.subject_to(problem.bounded(-1, ca.vec(plan), 1))
quiet = {"print_level": 0, "sb": "yes", "hessian_approximation": "limited-memory", "tol": 1e-3}
problem.solver("ipopt", {"print_time": False}, quiet)
np.savetxt(sys.stdout, np.reshape(problem.solve().value(plan), (-1, HORIZON)).T, "%.4f")
