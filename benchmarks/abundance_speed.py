"""Time the way from a survey's three tables to its table of abundance, with 1,000 replicates on two cores.

The survey is the Northeast Atlantic stand-in, with the paper's formula, rules and complications. Times are wall-clock
times, with the kernels compiled. The first includes starting the workers. Sizes are drawn at random for the second.
"""

import time

import numpy as np
import report

from whalecore import hazard
from whalecore.book.datasets import northeast
from whalecore.book.datasets.northeast_effort import FORMULA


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
    report.save(
        "abundance_speed",
        [
            (f"From the tables to abundance, for {len(sizes):,} tracks", f"{seconds(files):.0f} s", "target: 60 s"),
            (f"The same with groups of 1 to {sizes.max()}", f"{seconds(grouped):.0f} s", "target: 60 s"),
        ],
    )


if __name__ == "__main__":
    main()
