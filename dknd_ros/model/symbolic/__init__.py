"""A model as CasADi functions, for acados, do-mpc, CasADi's own solvers and plain C."""

from importlib.util import find_spec

if not find_spec("casadi"):
    raise ModuleNotFoundError("this needs CasADi: pip install casadi", name="casadi")
