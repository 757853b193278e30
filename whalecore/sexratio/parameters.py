"""The optimiser's parameters under the paper's names, and whether the data identify them."""

import numpy as np
import pandas as pd
from scipy.special import chdtri

from whalecore.sexratio.design import Block, Design, log_presence
from whalecore.sexratio.likelihood import Data, Likelihood, Points
from whalecore.sexratio.objective import CONSTANT, LINEAR, LOGITS, REDISTRIBUTION, THETA_SCALE

ESTIMATED, UNIDENTIFIED, ON_LIMIT, HELD = "estimated", "not identified", "on a limit", "held"
Name = tuple[str, str]


def names(design: Design) -> list[Name]:
    """Return the name and period of each parameter that the optimiser fits."""
    found: list[Name] = []
    for block in design.blocks:
        first = block.periods[0]
        if block.kind == CONSTANT:
            found += [("lambda", first)]
        elif block.kind == LINEAR:
            found += [("lambda_first", first), ("lambda_last", first)]
        else:
            found += [("selectivity_middle", period) for period in block.periods]
            found += [(f"logit_{sex}_{end}", first) for sex in ("females", "males") for end in ("first", "last")]
        found += [("theta" if design.beta_binomial else "sigma", period) for period in block.periods]
    return found


def natural(name: str, x: np.ndarray) -> np.ndarray:
    """Take a parameter from the optimiser's scale to its own."""
    if name.startswith("logit"):
        return x
    return THETA_SCALE * x if name == "theta" else np.exp(x)


def internal(name: str, value: np.ndarray) -> np.ndarray:
    """Undo :func:`natural`."""
    if name.startswith("logit"):
        return value
    return value / THETA_SCALE if name == "theta" else np.log(value)


def estimates(design: Design, x: np.ndarray) -> dict[Name, np.ndarray]:
    """Return each of ``x[parameter, ...]`` on its own scale, then the paper's λ, α and β for a redistribution."""
    found = {name: natural(name[0], value) for name, value in zip(names(design), x, strict=True)}
    if (block := design.blocks[-1]).kind == REDISTRIBUTION:
        found |= _as_in_the_paper(block, x[-block.limits.shape[1] :])
    return found


def _as_in_the_paper(block: Block, x: np.ndarray) -> dict[Name, np.ndarray]:
    found = {
        ("lambda", period): np.exp(x[stratum] - log_presence(x, 0.5, stratum))
        for stratum, period in enumerate(block.periods)
    }
    for sex, (first, last) in zip(("females", "males"), np.split(x[LOGITS], 2), strict=True):
        slope = (last - first) / (block.ends[1] - block.ends[0])
        found[f"alpha_{sex}", block.periods[0]] = first - slope * block.ends[0]
        found[f"beta_{sex}", block.periods[0]] = slope
    return found


def held_deviance(likelihood: Likelihood, data: Data, best: Points, index: int, values: np.ndarray) -> np.ndarray:
    """Return the deviance with one parameter held at each value and the others free, at the capacity of ``best``."""
    capacity, lowest = best.capacity[:, None], []
    for value in values:
        held = likelihood.holding(index, value)
        fits = held.at(data, capacity), held.at(data, capacity, start=best.parameters)
        lowest.append(min(points.value.item() for points in fits))
    return 2 * (np.array(lowest) - min(best.value.item(), *lowest))


def table(likelihood: Likelihood, data: Data, best: Points) -> pd.DataFrame:
    """Return the estimates, each with its status. A derived parameter has the worst status of its sources."""
    x, status = best.parameters[0], {}
    for index, (name, limits) in enumerate(zip(names(likelihood.design), likelihood.limits.T, strict=True)):
        # θ = 0 is the binomial, an ordinary value, so θ is unidentified only if its interval reaches the upper limit.
        far = limits[1:] if name[0] == "theta" else limits
        if limits[0] == limits[1]:
            status[name] = HELD
        elif np.abs(limits - x[index]).min() < 1e-6:
            status[name] = ON_LIMIT
        elif held_deviance(likelihood, data, best, index, far).min() < chdtri(1, 0.05):
            status[name] = UNIDENTIFIED
        else:
            status[name] = ESTIMATED
    values = estimates(likelihood.design, x)
    shape = {name: value for (name, _), value in status.items() if name.startswith("logit")}
    for name in values.keys() - status.keys():
        source = "logit" if name[0] == "lambda" else f"logit_{name[0].partition('_')[2]}"
        sources = {value for other, value in shape.items() if other.startswith(source)}
        status[name] = next(word for word in (ON_LIMIT, UNIDENTIFIED, ESTIMATED, HELD) if word in sources)
    index = pd.MultiIndex.from_tuples(values, names=["parameter", "period"])
    return pd.DataFrame({"estimate": list(values.values()), "status": [status[name] for name in values]}, index=index)
