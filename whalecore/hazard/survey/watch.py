"""Who watched on each leg, and on how many sides of the ship."""

import numpy as np

from whalecore.reader import Table, numerals
from whalecore.reader.cells import as_text
from whalecore.reader.columns import FLAGS, heading_key


def searched(effort: Table, platforms: tuple[str, str]) -> np.ndarray:
    """The share of the sea that each platform searched, by leg and platform: 1, ½ on one side, or 0 off watch."""
    shares = np.ones((len(effort.frame), 2))
    if sides := effort.demand("sides"):
        shares *= np.nan_to_num(sides[1], nan=2.0)[:, None] / 2
    for side, names in enumerate(zip(map(heading_key, platforms), "ab", strict=True)):
        if key := next((f"watch_{name}" for name in names if f"watch_{name}" in effort.frame), None):
            words = effort.frame[key].astype(object).fillna("").map(as_text).str.casefold()
            given, flag = ~words.isin(numerals.MISSING), words.map(FLAGS)
            # A column that numbers or names the watches is a covariate, and says nothing of who was off watch.
            if words.isin(["yes", "no", "on", "off", "true", "false"]).any() or flag[given].notna().all():
                effort.refuse(flag.isna() & given, key, "must be yes or no")
                effort.refuse(~given & given.any() & (flag == 1).any(), key, "the value is missing; write yes or no")
                effort.used.add(key)
                shares[:, side] *= flag.fillna(1).to_numpy()
    return shares
