"""Turn formulas and a survey's effort into the linear predictors of eq. 7, and those into strip widths (eq. 8)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from whalecore.errors import InputError
from whalecore.hazard import terms
from whalecore.hazard.detection import half_widths
from whalecore.hazard.likelihood import BY_PLATFORM, PREDICTORS, RANGE_B, RANGE_SLOPE, Strata
from whalecore.hazard.survey.tables import Survey, covariates, group_sizes
from whalecore.hazard.survey.tracks import Tracks
from whalecore.hazard.trials import Events, Matched

PARTS = ("range", "angle", "level")
MAX_STRATA = 20_000
BLIND = -40.0  # logit μ of a platform that is not watching
_ILL_CONDITIONED = 1e4  # from this condition number of a design on, the ridge in the search would slow it
LEVEL_LIMIT = 8.0  # logit μ at which μ is 1 for every purpose
_SIZES = np.append(np.arange(1, 10), np.round(np.logspace(1, 6, 51)))  # every size up to 10, then ten to a decade


class Design(NamedTuple):
    """A survey's effort and a model's formulas, as arrays. The last coefficient is λr.

    The strata have a *row* for each leg. If the hazard depends on the size of a group, they have the legs over again
    for each class of size.
    """

    names: tuple[str, ...]
    strata: Strata
    leg_block: np.ndarray
    length_km: np.ndarray
    speed_m_s: np.ndarray
    searched: np.ndarray  # by leg and platform: 1, a half if one side was searched, or 0 off watch
    area_km2: np.ndarray
    sizes: np.ndarray | None  # that of each class, or None if no formula has the size
    learned_on: pd.DataFrame  # the covariates that fixed the formulas' levels and transforms
    basis: np.ndarray  # turns the coefficients on which the search works into the formulas'
    effort: pd.DataFrame  # this and the next are what it was built from
    settings: tuple[tuple[str, str, str], float, float]

    @property
    def classes(self) -> int:
        """How many classes of size the hazard tells apart."""
        return 1 if self.sizes is None else len(self.sizes)

    @property
    def row_stratum(self) -> np.ndarray:
        """The stratum of each row."""
        return self.strata.cell_stratum[self.strata.cell]

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bound of each coefficient."""
        return bounds(self.names, self.strata.angle_slope)

    def keeping(self, columns: np.ndarray) -> "Design":
        """The design with only the coefficients that this mask marks."""
        names = tuple(name for name, kept in zip(self.names, columns, strict=True) if kept)
        strata = self.strata._replace(matrix=np.ascontiguousarray(self.strata.matrix[:, :, columns]))
        basis = np.eye(len(names)) if (self.basis == np.eye(len(self.names))).all() else _basis(strata.matrix, names)
        return self._replace(names=names, strata=strata, basis=basis)

    def rows(self, leg: np.ndarray, size: np.ndarray | None) -> np.ndarray:
        """The row for groups of these sizes on these legs."""
        if self.sizes is None:
            return leg
        if size is None:
            raise InputError("the hazard depends on the size of a group, and these sightings have no column 'size'")
        return leg + len(self.leg_block) * _nearest(self.sizes, size)

    def events(self, tracks: Tracks, matched: Matched) -> Events:
        """The events on their rows. A group that both platforms saw has the mean of their two sizes."""
        events, size = matched.events, tracks.size
        if self.sizes is None:
            return events
        agreed = None if size is None else np.where(matched.partner < 0, size, (size + size[matched.partner]) / 2)
        rows = self.rows(tracks.leg, agreed)
        return events._replace(leg=rows[matched.first_track], trial_leg=rows[matched.trial_track])

    def hazards(self, coefficients: np.ndarray) -> np.ndarray:
        """ρr, ρθ and μ, by stratum and platform."""
        values = np.exp((self.strata.matrix @ coefficients + self.strata.offset)[:, BY_PLATFORM]).reshape(-1, 2, 3)
        values[:, :, 2] /= 1 + values[:, :, 2]
        return values

    def leg_widths(self, coefficients: np.ndarray, rate_factor: float = 1.0) -> np.ndarray:
        """w in metres, by class, leg and platform, for whales that surface so many times as often as assumed.

        It is halved where one side was searched, so that eq. 9 holds as it stands.
        """
        strata = self.strata
        which = (2 * strata.cell_stratum[:, None] + [0, 1]).ravel()
        hazards, cues = self.hazards(coefficients).reshape(-1, 3), np.repeat(rate_factor * strata.cell_cues_per_m, 2)
        widths = half_widths(hazards, coefficients[-1], strata.angle_slope, which, cues)
        return widths.reshape(-1, 2)[strata.cell].reshape(self.classes, -1, 2) * self.searched

    @property
    def watched(self) -> np.ndarray:
        """The share of the whole survey that each platform searched."""
        return self.length_km @ self.searched / self.length_km.sum()

    def by_block(self, values: np.ndarray) -> np.ndarray:
        """The sums by block of values given by leg."""
        return np.bincount(self.leg_block, values, len(self.area_km2))

    def block_widths(self, coefficients: np.ndarray, rate_factor: float = 1.0) -> np.ndarray:
        """Mean w in metres, by class, block and platform (eq. 8)."""
        by_leg = self.leg_widths(coefficients, rate_factor).transpose(0, 2, 1)
        swept = [[self.by_block(self.length_km * widths) for widths in one_class] for one_class in by_leg]
        return (np.array(swept) / self.by_block(self.length_km)).transpose(0, 2, 1)

    def counts(self, tracks: Tracks, weights: np.ndarray | None = None) -> np.ndarray:
        """nA + nB, or the sum of the tracks' weights, by class and block."""
        return self.count_rows(self.rows(tracks.leg, tracks.size), weights)

    def count_rows(self, rows: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """The same, for tracks on these rows."""
        by_leg = np.bincount(rows, weights, len(self.strata.cell)).reshape(self.classes, -1)
        return np.array([self.by_block(counts) for counts in by_leg]).astype(by_leg.dtype)

    def size_shares(self, tracks: Tracks, coefficients: np.ndarray) -> np.ndarray:
        """Each class's share of the groups, seen or not, by class and block."""
        if self.sizes is None:
            return np.ones((1, len(self.area_km2)))
        return size_shares(self.counts(tracks), self.block_widths(coefficients))

    def mean_leg_widths(self, tracks: Tracks, coefficients: np.ndarray) -> np.ndarray:
        """w in metres by leg and platform, averaged over the sizes."""
        shares = self.size_shares(tracks, coefficients)[:, self.leg_block, None]
        return (shares * self.leg_widths(coefficients)).sum(axis=0)


def _basis(matrix: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    """Nearly collinear columns, such as powers of the calendar year, are made orthogonal. Others stay as they are."""
    basis = np.eye(len(names))
    for at, part in enumerate(PARTS):
        own = np.flatnonzero([name.partition(":")[0] == part for name in names])
        columns = matrix[:, [at, RANGE_B + at]][:, :, own].reshape(-1, len(own))
        lengths = np.linalg.norm(columns, axis=0)
        if (
            len(columns) >= len(own) > 1
            and lengths.all()
            and _ILL_CONDITIONED < np.linalg.cond(columns / lengths) < 1e13
        ):
            basis[np.ix_(own, own)] = np.linalg.inv(np.linalg.qr(columns)[1]) * np.sqrt(len(columns))
    return basis


def size_shares(counts: np.ndarray, block_widths: np.ndarray) -> np.ndarray:
    """Each class's share of a block's groups, seen or not. A block with no sightings has the shares of all the rest.

    Eq. 9 with the widths averaged in these shares is the sum of eq. 9 over the classes.
    """
    present = counts / block_widths.sum(axis=2)
    pooled = present.sum(axis=1, keepdims=True) if present.any() else 1.0
    present = np.where(present.any(axis=0), present, pooled)
    return present / present.sum(axis=0)


def _nearest(classes: np.ndarray, size: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.sqrt(classes[1:] * classes[:-1]), size)


def size_is_taken(survey: Survey) -> bool:
    """Whether ``size`` in a formula is a column of the effort or the blocks, and so is not the size of a group."""
    return bool({"size", "size_a", "size_b"} & {*survey.effort, *survey.blocks})


def _covariates(survey: Survey, formulas: tuple[str, str, str]) -> tuple[pd.DataFrame, np.ndarray | None]:
    """The covariates of each row on platform A and then on platform B, and the classes of size if that is one."""
    names = sorted({name for part, text in zip(PARTS, formulas, strict=True) for name in terms.variables(part, text)})
    seen = group_sizes(survey) if "size" in names and not size_is_taken(survey) else None
    if seen is None or not len(seen):
        return covariates(survey, names), None
    sizes = np.unique(_SIZES[_nearest(_SIZES, seen)])
    legs, by_leg = len(survey.effort), covariates(survey, [name for name in names if name != "size"])
    side, size, leg = np.indices((2, len(sizes), legs)).reshape(3, -1)
    return by_leg.iloc[side * legs + leg].assign(size=sizes[size]).reset_index(drop=True), sizes


def build_design(
    survey: Survey,
    formulas: tuple[str, str, str],
    surfacing_rate: float,
    angle_slope: float,
    learned_on: pd.DataFrame | None = None,
) -> Design:
    """The design for formulas on the range, the angle and the level, in that order."""
    data, sizes = _covariates(survey, formulas)
    columns = [terms.predictor(part, text, data, learned_on) for part, text in zip(PARTS, formulas, strict=True)]
    names = (*(name for frame in columns for name in frame.columns), "range_slope")
    if len(names) > terms.MAX_COEFFICIENTS:
        raise InputError(f"the formulas have {len(names)} coefficients, and the limit is {terms.MAX_COEFFICIENTS}")
    values = np.hstack([frame.to_numpy(float) for frame in columns])
    # A platform that is off watch has no covariates, and a level of zero.
    off = np.tile(survey.searched == 0, (len(values) // survey.searched.size, 1))
    both = np.hstack([*np.vsplit(values * ~off.T.reshape(-1, 1), 2), off])
    unique, stratum = np.unique(both, axis=0, return_inverse=True)
    if len(unique) > MAX_STRATA:
        raise InputError(
            f"the covariates take {len(unique):,} different combinations of values, and the limit is {MAX_STRATA:,}. "
            "Round the continuous ones"
        )
    matrix = np.zeros((len(unique), PREDICTORS, len(names)))
    part_of = np.repeat(np.arange(3), [frame.shape[1] for frame in columns])
    for side, rows in enumerate(np.hsplit(unique[:, :-2], 2)):
        matrix[:, RANGE_B * side + part_of, np.arange(len(part_of))] = rows
    matrix[:, RANGE_SLOPE, -1] = 1
    offset = np.zeros((len(unique), PREDICTORS))
    offset[:, [RANGE_B - 1, RANGE_SLOPE - 1]] = BLIND * unique[:, -2:]

    speed = survey.speed_m_s
    cells, cell = np.unique(
        np.column_stack([stratum.ravel(), np.resize(speed, stratum.size)]), axis=0, return_inverse=True
    )
    strata = Strata(matrix, offset, cell.ravel(), cells[:, 0].astype(int), surfacing_rate / cells[:, 1], angle_slope)
    return Design(
        names,
        strata,
        survey.leg_block,
        survey.effort["length_km"].to_numpy(float, copy=True),
        speed,
        survey.searched,
        survey.block_years["area_km2"].to_numpy(float, copy=True),
        sizes,
        data if learned_on is None else learned_on,
        _basis(matrix, names),
        survey.effort,
        (formulas, surfacing_rate, angle_slope),
    )


def bounds(names: tuple[str, ...], angle_slope: float) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on intercepts that have no covariates, placed where the hazard has ceased to depend on them."""
    known = {
        "range": (0.0, np.inf),
        "angle": (0.0, np.log(90 + 8 / angle_slope)),
        "level": (-2 * LEVEL_LIMIT, LEVEL_LIMIT),
    }
    known = {part: ends for part, ends in known.items() if not any(name.startswith(f"{part}:") for name in names)}
    lower, upper = np.array([known.get(name, (-np.inf, np.inf)) for name in names]).T.copy()
    return lower, upper
