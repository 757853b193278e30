"""Time the hazard fit beside TMB's, on the same simulated events and from the same start, in CPU time on one thread.

TMB is not charged for compiling or taping. It is handed the quadrature nodes that suit the optimum, the TMBad
framework, and the best of three scalings for nlminb, two of which use the answer's standard errors. whalecore is not
charged for compiling, but lays out its own nodes as it goes. Neither computes standard errors.
"""

import json
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import report
from report import say
from threadpoolctl import threadpool_limits

from whalebook.datasets import northeast
from whalecore.hazard.fitting import likelihood_of
from whalecore.hazard.likelihood import Likelihood
from whalecore.hazard.optimiser import maximise, observed_information, starting_point
from whalecore.hazard.simulation.scenario import observe_many

HERE = Path(__file__).parent
ROUNDS = {1: 21, 30: 3}
SHARED = (
    *("angle_slope", "line_stratum", "line_length", "node_weights", "node_distance", "node_angular"),
    *("width_weights", "cell_stratum", "cell_cues_per_m", "cell", "stratum", "distance_m", "angular", "seen"),
)


def write_job(path: Path, likelihood: Likelihood, start: np.ndarray, errors: np.ndarray, rounds: int) -> None:
    data = {name: np.asarray(getattr(likelihood, name)).tolist() for name in SHARED}
    data["offset"] = likelihood.offset[0].tolist()  # the same in every stratum, as both platforms always watch
    data["design"] = likelihood.matrix.reshape(-1, len(start)).tolist()
    scales = {"slope": np.append(np.ones(len(start) - 1), 1 / start[-1]), "errors": 1 / errors, "wide": 0.1 / errors}
    listed = {name: scale.tolist() for name, scale in scales.items()}
    path.write_text(json.dumps({"data": data, "start": start.tolist(), "scales": listed, "rounds": rounds}))


def main() -> None:
    truth = northeast.printed_scenario()
    design, ours, rows = truth.model.design, {}, []
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        folder = Path(name)
        for size, rounds in ROUNDS.items():
            events = observe_many(truth, np.random.default_rng(size), size)
            likelihood = likelihood_of(design, events, truth.model.rules)
            start, seconds = starting_point(likelihood), []
            for _ in range(3 * rounds):
                began = time.process_time()
                optimum = maximise(likelihood, start, *design.bounds)
                seconds.append(time.process_time() - began)
            information = observed_information(likelihood, optimum.coefficients)
            errors = np.sqrt(np.diag(np.linalg.inv(information)))
            ours[size] = optimum, errors, float(np.median(seconds)), len(events.leg)
            write_job(folder / f"{size}.json", likelihood, start, errors, rounds)

        shutil.copy(HERE / "hazard_tmb.cpp", folder)
        command = ["Rscript", HERE / "hazard_tmb.R", folder, *map(str, ROUNDS)]
        subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "1"}, stdout=subprocess.DEVNULL, check=True)
        for size, (optimum, errors, median, count) in ours.items():
            peer = json.loads((folder / f"{size}-fit.json").read_text())
            gap, moved = abs(peer["objective"] + optimum.log_likelihood), abs(peer["par"] - optimum.coefficients)
            if gap > 1e-3 or (moved / errors).max() > 0.05:
                raise SystemExit(f"the optima differ: by {gap} in log-likelihood, and {moved / errors} standard errors")
            rows += [
                (
                    f"Hazard fit to {count:,} initial sightings ({size} × the survey)",
                    say("{:.1f} ms, {} evaluations", 1000 * median, optimum.evaluations),
                    say(
                        "TMB {:,.0f} ms, {} iterations: {:.0f} times as long",
                        1000 * peer["seconds"],
                        peer["iterations"],
                        peer["seconds"] / median,
                    ),
                ),
                (
                    f"Its optimum ({size} × the survey)",
                    say("log-likelihood {:,.3f}", optimum.log_likelihood),
                    say(
                        "TMB {:,.3f}; coefficients within {:.4f} standard errors",
                        -peer["objective"],
                        (moved / errors).max(),
                    ),
                ),
            ]
    report.save("hazard_tmb", rows)


if __name__ == "__main__":
    main()
