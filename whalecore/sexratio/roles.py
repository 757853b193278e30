"""The roles that a hunt's fisheries and strata play in the models, whatever they are called.

With the paper's names the roles are known. With other names the caller assigns them by arguments.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from whalecore import checks
from whalecore.errors import InputError

NORTH, SOUTH = STRATA = ("NW+CW", "SW")
GREENLAND, NORWAY = FISHERIES = ("greenland", "norway")


def plain(name: object) -> str:
    """A name without its letter case and spaces, which never tell two fisheries or strata apart."""
    return str(name).replace(" ", "").casefold()


def default_period(fishery: str, stratum: str) -> str:
    """The label of a period that the file does not name."""
    return f"{fishery} {stratum}".strip()


@dataclass(frozen=True)
class Roles:
    """Which fishery and stratum is which.

    The order of the names breaks every tie, and sets the order of parameters and of random draws. The main fishery is
    first and the stratum with the trend is last. Otherwise the larger catch comes first, so spelling changes nothing.
    """

    fisheries: tuple[str, ...]
    strata: tuple[str, ...]
    main: str | None
    trend: str | None
    assumed: dict[str, str]  # By fishery: where its catches of unknown stratum were taken.
    default_periods: dict[str, tuple[str, str]] = field(default_factory=dict)  # The fishery and stratum behind each.

    @property
    def as_in_the_paper(self) -> bool:
        """Whether the names are the paper's."""
        return set(self.fisheries) == set(FISHERIES) and set(self.strata) == set(STRATA)

    def with_overrides(
        self, main_fishery: str | None, trend_stratum: str | None, assumed_stratum: Mapping[str, str] | None
    ) -> "Roles":
        """Return these roles as a caller changes them. :func:`whalecore.sexratio.fit` describes the arguments."""
        roles = self
        if main_fishery is not None:
            main = named("main_fishery", main_fishery, self.fisheries)
            roles = replace(roles, main=main, fisheries=(main, *(name for name in self.fisheries if name != main)))
        if trend_stratum is not None:
            trend = named("trend_stratum", trend_stratum, self.strata)
            roles = replace(roles, trend=trend, strata=(*(name for name in self.strata if name != trend), trend))
        if assumed_stratum is not None:
            if not isinstance(assumed_stratum, Mapping):
                raise InputError(f"assumed_stratum must map fisheries to strata, not be {assumed_stratum!r}.")
            fisheries = [named("each key of assumed_stratum", name, self.fisheries) for name in assumed_stratum]
            strata = [named("each value of assumed_stratum", name, self.strata) for name in assumed_stratum.values()]
            roles = replace(roles, assumed=dict(zip(fisheries, strata, strict=True)))
        return roles

    def trending(self, model: str, present: Sequence[str]) -> tuple[str, ...]:
        """Return the strata whose latest periods change with time, or say what the model lacks."""
        if model == "5":
            return ()
        strata = self.strata if set(self.strata) == set(STRATA) else tuple(present)
        if len(strata) > 2 or len(strata) < (1 if model == "4b" else 2):
            have = f"have {len(strata)}: {checks.list_some(strata)}" if strata else "name none"
            advice = "Add their rows together into two, or fit" if len(strata) > 2 else "Fit"
            raise InputError(
                f"Model {model} needs two strata, and the catches {have}. {advice} one stock at a time with model='5'."
            )
        wanted = []
        if self.trend not in strata:
            part = "the stratum in which λ changes" if model == "4b" else "the stratum that stands for the paper's SW"
            wanted.append(f"trend_stratum, {part} ({_either(strata)})")
        if self.main is None:
            wanted.append(f"main_fishery, the one that is fitted ({_either(self.fisheries)})")
        if wanted:
            raise InputError(f"Model {model} must be told which is which. Pass {', and '.join(wanted)}.")
        return strata[-1:] if model == "4b" else strata

    def in_order(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return rows by year, and then in the order of the fisheries and strata."""
        ranks = {"fishery": self.fisheries, "stratum": ("", *self.strata)}

        def rank(column: pd.Series) -> pd.Series:
            return column.map(ranks[column.name].index) if column.name in ranks else column

        return rows.sort_values(["year", "fishery", "stratum"], key=rank, ignore_index=True)

    def fishery_key(self, fishery: str) -> str:
        """A fishery's sort key within a period's label: the paper's name for the fishery in the same role."""
        return _sorts_as(self.fisheries.index(fishery), FISHERIES)

    def stratum_key(self, stratum: str) -> str:
        """A stratum's sort key, likewise."""
        return _sorts_as(self.strata.index(stratum), STRATA) if stratum else ""

    def period_key(self, period: str) -> str:
        """A period's sort key. A label that the file gives is its own key."""
        if period not in self.default_periods:
            return period
        fishery, stratum = self.default_periods[period]
        return default_period(self.fishery_key(fishery), self.stratum_key(stratum))


def roles_in(rows: pd.DataFrame) -> Roles:
    """Return the default roles, from the names and the sizes of the catches."""
    fisheries, strata = _largest_first(rows, "fishery"), _largest_first(rows, "stratum")
    main = fisheries[0] if len(fisheries) == 1 else None
    if set(fisheries) <= set(FISHERIES):
        fisheries, main = FISHERIES, GREENLAND
    trend, assumed = None, {}
    if set(strata) <= set(STRATA) and (strata or fisheries == FISHERIES):
        strata, trend = STRATA, SOUTH
        assumed = {name: NORTH for name in fisheries if plain(name) == NORWAY}
    periods = rows[["period", "fishery", "stratum"]].drop_duplicates().itertuples(index=False)
    defaults = {
        label: (fishery, stratum) for label, fishery, stratum in periods if label == default_period(fishery, stratum)
    }
    return Roles(fisheries, strata, main, trend, assumed, defaults)


def named(argument: str, value: object, names: Sequence[str]) -> str:
    """Return the name that an argument matches, ignoring letter case and spaces."""
    for name in names:
        if plain(value) == plain(name):
            return name
    if not names:
        raise InputError(f"{argument} is {value!r}, but the catches name no stratum.")
    raise InputError(f"{argument} must be one of {checks.list_some(names)}, not {value!r}")


def _largest_first(rows: pd.DataFrame, column: str) -> tuple[str, ...]:
    totals = rows[rows[column] != ""].groupby(column)[["catch", "females", "males"]].sum()
    return tuple(totals.sort_values(list(totals.columns), ascending=False).index)


def _sorts_as(rank: int, papers: tuple[str, str]) -> str:
    return papers[rank] if rank < 2 else f"{papers[1]}{rank:04}"


def _either(names: Sequence[str]) -> str:
    return " or ".join(map(repr, names)) if len(names) <= 2 else f"one of {checks.list_some(names)}"
