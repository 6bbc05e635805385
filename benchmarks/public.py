"""Three public system identification benchmarks: a free run from the first outputs, by RMS error.

DKND_DATA=path/to/logs python -m benchmarks.public [--released] [--seeds N]
"""

import warnings

import numpy as np
import pandas
from scipy.io import loadmat

import dknd_ros
from benchmarks import common, released
from benchmarks.loading import paths


def silverbox():
    table = pandas.read_csv(paths("silverbox/SNLS80mV.csv")[0])
    spans = [(40650, 105712), (105712, 127400), (100, 40575), (100, 32100)]
    return [(table["V2"][a:b], table["V1"][a:b]) for a, b in spans]


def tanks():
    table = pandas.read_csv(paths("tanks/dataBenchmark.csv")[0])
    return [(table[f"y{part}"], table[f"u{part}"]) for part in ("Est", "Val")]


def emps():
    files = [loadmat(paths(f"emps/DATA_EMPS{name}.mat")[0]) for name in ("", "_PULSES")]
    return [(file["qm"], file["vir"]) for file in files]


# The runs (the first is fitted on), dt, the outputs given, and the unit with its factor.
BENCHMARKS = {
    "Silverbox": (silverbox, 1 / 610.35, 50, "mV", 1000),
    "Cascaded Tanks": (tanks, 4.0, 50, "V", 1),
    "EMPS": (emps, 0.001, 20, "mm", 1000),
}


def free_run(model, y, u, given):
    predicted = model.predict(y[:given], u[: given - 1], u[given - 1 : -1])
    error = float(np.sqrt(np.mean((predicted - y[given:]) ** 2)))
    return error if np.isfinite(error) else np.inf


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--released", action="store_true", help="fit with release 0.3.0")
    parser.add_argument("--only", choices=BENCHMARKS)
    parser.add_argument("--seeds", type=int, default=5, help="of the fit")
    args = parser.parse_args()
    common.one_thread()
    warnings.simplefilter("ignore")
    rows, only = [], "Cascaded Tanks" if args.quick else args.only
    for name in [only] if only else BENCHMARKS:
        read, dt, given, unit, factor = BENCHMARKS[name]
        train, *tests = ([np.array(x, float).reshape(-1, 1) for x in run] for run in read())
        fit = released.fit if args.released else dknd_ros.fit
        models = (fit([train], dt, seed=seed) for seed in range(1 if args.quick else args.seeds))
        errors = [[factor * free_run(model, *test, given) for test in tests] for model in models]
        each = [np.median(errors, 0), np.array(errors)[:, 0]]
        rows.append([f"{name} [{unit}]", *(", ".join(f"{x:.3g}" for x in some) for some in each)])
    common.table(["benchmark", "median RMS error", "each seed's, on the first test"], rows)


if __name__ == "__main__":
    main()
