"""Time the way from a survey's three tables to its table of abundance, with 1,000 replicates on two cores.

The survey is the Northeast Atlantic stand-in, with the paper's formula, rules and complications. Times are wall-clock
times, with the kernels compiled. The first includes starting the workers. Sizes are drawn at random for the second.
"""

import time

import numpy as np
import report
from report import say

from whalebook.datasets import northeast
from whalebook.datasets.northeast_effort import FORMULA
from whalecore import hazard


def seconds(files: dict, replicates: int = 1000, jobs: int = 2) -> float:
    began = time.monotonic()
    fit = hazard.fit(hazard.read_survey(**files), FORMULA, **northeast.settings())
    hazard.estimate_abundance(fit, northeast.complications(), replicates, jobs=jobs, progress=False)
    return time.monotonic() - began


def main() -> None:
    files = {name.removesuffix(".csv"): table for name, table in northeast.stand_in_files().items()}
    track = files["sightings"].groupby(["block", "leg", "platform", "track"]).ngroup()
    sizes = np.random.default_rng(1).geometric(0.5, track.max() + 1)
    grouped = files | {"sightings": files["sightings"].assign(size=sizes[track])}
    seconds(files, replicates=10, jobs=1)  # compiles the kernels
    cases = {
        f"From the tables to abundance, for {len(sizes):,} tracks": files,
        "The same with sizes of groups": grouped,
    }
    rows = [
        (name, say("{:.0f} s", seconds(each)), say("on one core: {:.0f} s", seconds(each, jobs=1)))
        for name, each in cases.items()
    ]
    report.save("abundance_speed", rows)


if __name__ == "__main__":
    main()
