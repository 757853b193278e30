"""Measure the bias and coverage of `variance`'s totals, and the size of its test of a trend, in simulation.

A constant 100,000 whales move between blocks by eq. 15 of Skaug et al., which is not the model that is fitted. The
blocks' usual sizes rise evenly from one to three parts. One block is surveyed each year, in turn, and each estimate is
unbiased and log-normal. The cycle is the last round of the blocks.
"""

import numpy as np
import pandas as pd
import report
from scipy.special import softmax

from whalecore import variance
from whalecore.parallel import seeded_map

WHALES, SERIES = 100_000, 1000
DESIGNS = [(5, 6, 0.4, 0.25), (12, 3, 0.57, 0.3), (4, 2, 0.4, 0.25)]  # blocks, surveys of each, additional SD, CV


def analyse(design: tuple[int, int, float, float], rng: np.random.Generator) -> dict[str, float]:
    """One series' totals over the truth, whether their intervals hold it, and whether a trend is found."""
    blocks, rounds, sd, cv = design
    year, v = np.arange(blocks * rounds), np.log1p(cv**2)
    shares = softmax(np.log(np.linspace(1, 3, blocks)) + rng.normal(0, sd, (len(year), blocks)), axis=1)
    seen = WHALES * shares[year, year % blocks] * rng.lognormal(-v / 2, np.sqrt(v), len(year))
    frame = pd.DataFrame({"block": [f"B{each % blocks}" for each in year], "year": 1980 + year, "estimate": seen})
    estimates = variance.read_estimates(frame.assign(cv=cv))
    fit, last = variance.fit(estimates, "0 + block"), frame["year"].max()
    trend = variance.fit(estimates, "0 + block + year").summary().loc["year"]
    found = {"t": abs(trend["estimate"]) > trend["high"] - trend["estimate"]}
    found["z"] = abs(trend["estimate"]) > 1.96 * trend["se"]
    totals = fit.abundance(), fit.abundance(method="published"), fit.cycle_total(last - blocks + 1, last)
    for name, (total,) in zip(("mean", "published", "cycle"), (each.itertuples() for each in totals), strict=True):
        found |= {name: total.estimate / WHALES - 1, f"{name} covers": total.low <= WHALES <= total.high}
    return found


def main() -> None:
    rows = []
    for design in DESIGNS:
        found = pd.DataFrame(seeded_map(analyse, [design] * SERIES, seed=0, jobs=2).values)
        bias, chance = ({key: report.percent(found[key], sign) for key in found} for sign in ("+", ""))
        name = "{} blocks, {} surveys each, SD {}, CV {}".format(*design)
        rows += [
            (f"{name}: bias of the total", bias["mean"], "as published: " + bias["published"]),
            ("Its coverage", chance["mean covers"], "as published: " + chance["published covers"]),
            ("Bias of the cycle's total", bias["cycle"], "unbiased: 0%"),
            ("Its coverage", chance["cycle covers"], "nominal: 95%"),
            ("A trend is found where there is none", chance["t"], "with the normal quantile: " + chance["z"]),
        ]
    report.save("variance_coverage", rows)


if __name__ == "__main__":
    main()
