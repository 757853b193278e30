"""A known truth from which surveys are drawn, matched and fitted."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from whalecore import checks
from whalecore.errors import InputError
from whalecore.hazard.complications import Complications
from whalecore.hazard.design import Design, conditioned
from whalecore.hazard.fitting import FEWEST_SIGHTINGS, likelihood_of
from whalecore.hazard.matching import Rules, match
from whalecore.hazard.model import Model, by_name
from whalecore.hazard.optimiser import NO_MAXIMUM, maximise, plainly_sound, undetermined
from whalecore.hazard.records import Events, Tracks, pool
from whalecore.hazard.scatter import Whales
from whalecore.hazard.simulator import Simulator
from whalecore.hazard.survey import Survey, read_survey
from whalecore.hazard.years import averaging, row_labels

MAX_SIZE = 1_000
# A simulated fit takes one last, untested step from within this gain of the top, which is 0.03 standard errors away.
_NEAR_ENOUGH = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """The simulation model of Skaug et al. (2004): a hazard, a population of whales, and what goes wrong at sea.

    Parameters
    ----------
    model : Model
        The true hazard, with the survey's blocks and effort. A :class:`Fit` will do.
    abundance : mapping or pandas.Series, optional
        The expected number of whales in each block. By default, the model's estimates. If the hazard depends on the
        size of a group, these are groups, whose sizes are drawn from those estimated for the model's survey. To let
        a block's years differ, use the labels of ``model.abundance(by_year=True)``.
    clusters : pandas.DataFrame or tuple of float, optional
        The Neyman-Scott process: the columns ``cluster_size`` (μ) and ``radius_km`` (ρ) indexed by block, as
        :func:`fit_clusters` gives them, or one such pair for every block. The intensity of clusters (γ) follows from
        the abundance. Where they are NaN, and by default, the whales are a Poisson process.
    complications : Complications
        By default, none.
    known_whales : bool
        Whether :func:`correct_bias` and :func:`bootstrap` are told which tracks are one whale. Set it if the real
        sightings came with a ``whale`` column that you trust, so that no matching is simulated where none was done.

    Examples
    --------
    >>> from whalecore import hazard
    >>> model = hazard.example_scenario().model
    >>> patchy = hazard.Scenario(model, abundance={"North": 500, "South": 900}, clusters=(12, 2.0))
    >>> patchy.abundance.to_dict()
    {'North': 500.0, 'South': 900.0}
    >>> patchy.simulate(seed=1)  # doctest: +ELLIPSIS
    Survey(2 blocks, 4 legs, 6,000 km, ... tracks)
    """

    model: Model
    _: KW_ONLY
    abundance: Mapping[str, float] | pd.Series | None = None
    clusters: pd.DataFrame | tuple[float, float] | None = None
    complications: Complications = Complications()
    known_whales: bool = False
    _simulator: Simulator = field(init=False)
    _years: pd.DataFrame = field(init=False)  # the weights that average each block's years
    _truth: pd.Series = field(init=False)  # the abundance, so averaged

    def __post_init__(self) -> None:
        checks.instance("model", self.model, Model)
        checks.instance("complications", self.complications, Complications)
        model, rows = self.model, self.model.survey._block_years.frame
        given = model.abundance()["estimate"] if self.abundance is None else self.abundance
        blocks, by_year = pd.Index(rows["block"]), row_labels(rows)
        labels = by_year if isinstance(given, Mapping | pd.Series) and len(given) == len(by_year) else blocks
        abundance = by_name("abundance", given, labels.unique())
        checks.number(f"the abundance of {abundance.idxmin()}", abundance.min(), at_least=0)
        density = abundance.to_numpy()[pd.factorize(labels)[0]] / model._design.area_km2
        whales = Whales(density, *_cluster_columns(self.clusters, blocks), model._size_shares())
        coefficients = model.coefficients.to_numpy()
        simulator = Simulator(model._design, coefficients, model.surfacing_rate, whales, self.complications)
        object.__setattr__(self, "abundance", abundance)
        object.__setattr__(self, "_simulator", simulator)
        object.__setattr__(self, "_years", averaging(rows, simulator.scatter.block_length_km, "block"))
        object.__setattr__(self, "_truth", self._years @ abundance.to_numpy()[pd.factorize(labels)[0]])

    def __repr__(self) -> str:
        return f"Scenario({self._truth.sum():,.0f} whales, {self.complications})"

    def simulate(self, seed: int | np.random.Generator, *, matched: bool = False) -> Survey:
        """Draw one survey. With ``matched``, its sightings say which whale each track truly is."""
        tracks = self._simulator.draw(checks.generator(seed))
        reported = tracks if matched else tracks._replace(whale=None)
        return replace(self.model.survey, _tracks=reported, _sightings=None, _size_fault="")

    def simulate_counts(self, seed: int | np.random.Generator) -> pd.Series:
        """The ``sightings`` by block of the survey that :meth:`simulate` draws from this seed, in less time."""
        counts = self._simulator.draw_counts(checks.generator(seed)).sum(axis=0)
        return pd.Series((self._years.to_numpy() > 0) @ counts, self._years.index, name="sightings")


def example_scenario() -> Scenario:
    """A small, made-up survey to try the package on: 2,000 whales in two blocks, a covariate ``sea``, and α = 0.02.

    Examples
    --------
    >>> from whalecore import hazard
    >>> hazard.example_scenario().model.formula
    'sea + platform'
    """
    blocks = pd.DataFrame({"block": ["North", "South"], "area_km2": [10_000, 30_000]})
    legs = {"block": blocks["block"].repeat(2), "leg": [1, 2, 1, 2], "sea": ["calm", "rough"] * 2}
    effort = pd.DataFrame(legs).assign(length_km=1500, speed_kn=10)
    unseen = pd.DataFrame(columns=["block", "leg", "platform", "track", "time_s", "distance_m", "angle_deg"])
    effects = {"range:sea[calm]": 0.25, "range:platform[B]": -0.2}
    coefficients = {"range": 6.9, **effects, "angle": 4.1, "level": 0.0, "range_slope": 0.005}
    survey = read_survey(blocks=blocks, effort=effort, sightings=unseen)
    model = Model(survey, "sea + platform", coefficients, surfacing_rate=0.02)
    return Scenario(model, abundance={"North": 800, "South": 1200})


def fit_simulated(scenario: Scenario, seed: int | np.random.Generator, *, size: int = 1) -> pd.Series:
    """The uncorrected coefficients from one data set that is simulated, matched and fitted.

    Less the true coefficients, this estimates the bias Δ of eq. 13 of Skaug et al. (2004). Every survey in the data set
    has the model's own surfacing rate.

    Parameters
    ----------
    scenario : Scenario
        The truth to simulate. Its model's formulas and rules are those of the fit.
    seed : int or numpy.random.Generator
        Fixes the result.
    size : int
        The size of the data set, in surveys.

    Raises
    ------
    RuntimeError
        If the fit cannot be trusted.

    Examples
    --------
    >>> from whalecore import hazard
    >>> truth = hazard.example_scenario()
    >>> bias = hazard.fit_simulated(truth, seed=1, size=5) - truth.model.coefficients
    >>> bool(abs(bias["range"]) < 0.1)
    True
    """
    model, rng = checks.instance("scenario", scenario, Scenario).model, checks.generator(seed)
    events = observe_many(scenario, rng, checks.whole("size", size, at_least=1, at_most=MAX_SIZE))
    return pd.Series(estimate(model, events), model.coefficients.index)


class Observed(NamedTuple):
    """One simulated survey: its tracks with their true whales, and the events that the matching made of them."""

    tracks: Tracks
    events: Events


def observe(scenario: Scenario, rng: np.random.Generator, rate: float | None = None) -> Observed:
    """Draw a survey and match its tracks, without the true identities unless the scenario knows them."""
    tracks, design = scenario._simulator.draw(rng, rate), scenario.model._design
    reported = tracks if scenario.known_whales else tracks._replace(whale=None)
    return Observed(
        tracks, design.events(tracks, match(reported, design.speed_m_s, scenario.model.rules, design.searched))
    )


def observe_many(scenario: Scenario, rng: np.random.Generator, size: int) -> Events:
    """The events of a data set ``size`` times as large as the survey, all at the assumed surfacing rate."""
    rate = scenario.model.surfacing_rate
    return pool([observe(scenario, rng, rate).events for _ in range(size)])


def estimate(model: Model, events: Events, start: np.ndarray | None = None) -> np.ndarray:
    """The uncorrected estimate. A ``RuntimeError`` marks a failed replicate."""
    start = model.coefficients.to_numpy() if start is None else start
    found = climb(model._design, model.rules, events, start)
    if found.loose:
        raise RuntimeError(f"the data do not determine {found.loose}")
    return found.coefficients


class Summit(NamedTuple):
    """The maximum of a simulated data set's likelihood."""

    coefficients: np.ndarray
    log_likelihood: float
    loose: str  # the parts of the hazard that the data do not determine, if any


def climb(design: Design, rules: Rules, events: Events, start: np.ndarray) -> Summit:
    """Find that maximum, or raise a ``RuntimeError``."""
    if len(events.leg) < FEWEST_SIGHTINGS:
        raise RuntimeError(f"fewer than {FEWEST_SIGHTINGS} initial sightings")
    if not events.any_shared:
        raise RuntimeError("no whale was seen from both platforms")
    design, basis = conditioned(design)
    likelihood, start = likelihood_of(design, events, rules), np.linalg.solve(basis, start)
    optimum, loose = maximise(likelihood, start, design.lower, design.upper, _NEAR_ENOUGH), ""
    if plainly_sound(optimum, *design.bounded):
        point = np.clip(optimum.coefficients + optimum.step, design.lower, design.upper)
    else:  # a flat likelihood may yet climb to a limit
        optimum = maximise(likelihood, start, design.lower, design.upper)
        if not optimum.converged:
            raise RuntimeError(NO_MAXIMUM)
        point, loose = optimum.coefficients, undetermined(optimum, *design.bounded)
    return Summit(basis @ point, optimum.log_likelihood, loose)


def _cluster_columns(clusters: object, blocks: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    columns = ["cluster_size", "radius_km"]
    if clusters is None:
        values = np.full((len(blocks), 2), np.nan)
    elif isinstance(clusters, pd.DataFrame):
        rows = {block: row for row, block in enumerate(clusters.index.tolist())}
        lacking = [name for name in columns if name not in clusters] + sorted(set(blocks.tolist()) - set(rows))
        if lacking or not clusters.index.is_unique:
            raise InputError(f"clusters needs the columns {columns} and one row for each block; it lacks {lacking}")
        try:
            order = [rows[block] for block in blocks.tolist()]
            values = np.column_stack([clusters[name].take(order).to_numpy(float) for name in columns])
        except (TypeError, ValueError) as error:
            raise InputError("the sizes and radii in clusters must be numbers") from error
    else:
        values = np.tile(checks.numbers("clusters", clusters, length=2), (len(blocks), 1))
    usable = np.isnan(values).all(axis=1) | ((values > 0) & np.isfinite(values)).all(axis=1)
    if not usable.all():
        raise InputError(f"the cluster size and radius of {blocks[~usable][0]} must both be above 0, or both be NaN")
    return values[:, 0].copy(), values[:, 1].copy()
