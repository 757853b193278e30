"""A known truth from which surveys are drawn."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import pandas as pd

from whalecore import checks
from whalecore.errors import InputError
from whalecore.hazard.model import Model, by_name
from whalecore.hazard.simulation.complications import Complications
from whalecore.hazard.simulation.scatter import Whales
from whalecore.hazard.simulation.simulator import Simulator
from whalecore.hazard.survey.reading import read_survey
from whalecore.hazard.survey.tables import Survey, with_tracks
from whalecore.hazard.survey.tracks import Tracks
from whalecore.hazard.survey.years import averaging, row_labels
from whalecore.hazard.trials import Events, match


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
    simulator: Simulator = field(init=False)

    def __post_init__(self) -> None:
        checks.instance("model", self.model, Model)
        checks.instance("complications", self.complications, Complications)
        model, rows = self.model, self.model.survey.block_years
        given = model.abundance()["estimate"] if self.abundance is None else self.abundance
        blocks, by_year = pd.Index(rows["block"]), row_labels(rows)
        labels = by_year if isinstance(given, Mapping | pd.Series) and len(given) == len(by_year) else blocks
        abundance = by_name("abundance", given, labels.unique())
        checks.number(f"the abundance of {abundance.idxmin()}", abundance.min(), at_least=0)
        density = abundance.to_numpy()[pd.factorize(labels)[0]] / model.design.area_km2
        coefficients = model.coefficients.to_numpy()
        shares = model.design.size_shares(model.survey.tracks, coefficients)
        whales = Whales(density, *_cluster_columns(self.clusters, blocks), shares)
        simulator = Simulator(model.design, coefficients, model.surfacing_rate, whales, self.complications)
        object.__setattr__(self, "abundance", abundance)
        object.__setattr__(self, "simulator", simulator)

    @property
    def year_weights(self) -> pd.DataFrame:  # those that average each block's years
        return averaging(self.model.survey.block_years, self.simulator.scatter.block_length_km, "block")

    @property
    def by_block(self) -> pd.Series:  # the abundance, so averaged
        rows, given = self.model.survey.block_years, pd.Series(self.abundance)
        return self.year_weights @ given[row_labels(rows) if len(given) == len(rows) else rows["block"]].to_numpy()

    def __repr__(self) -> str:
        return f"Scenario({self.by_block.sum():,.0f} whales, {self.complications})"

    def simulate(self, seed: int | np.random.Generator, *, matched: bool = False) -> Survey:
        """Draw one survey. With ``matched``, its sightings say which whale each track truly is."""
        tracks = self.simulator.draw(checks.generator(seed))
        return with_tracks(self.model.survey, tracks if matched else tracks._replace(whale=None))

    def simulate_counts(self, seed: int | np.random.Generator) -> pd.Series:
        """The ``sightings`` by block of the survey that :meth:`simulate` draws from this seed, in less time."""
        counts = self.simulator.draw_counts(checks.generator(seed)).sum(axis=0)
        block, names = pd.factorize(self.model.survey.block_years["block"])
        return pd.Series(np.bincount(block, counts).astype(int), names.rename("block"), name="sightings")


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


def observe(scenario: Scenario, rng: np.random.Generator, rate: float | None = None) -> tuple[Tracks, Events]:
    """Draw a survey's tracks, and match them into events without their true whales, unless the scenario knows those."""
    tracks, design = scenario.simulator.draw(rng, rate), scenario.model.design
    reported = tracks if scenario.known_whales else tracks._replace(whale=None)
    return tracks, design.events(tracks, match(reported, design.speed_m_s, scenario.model.rules, design.searched))


def observe_many(scenario: Scenario, rng: np.random.Generator, size: int) -> Events:
    """The events of a data set ``size`` times as large as the survey, all at the assumed surfacing rate."""
    surveys = [observe(scenario, rng, scenario.model.surfacing_rate)[1] for _ in range(size)]
    return Events(*map(np.concatenate, zip(*surveys, strict=True)))


def _cluster_columns(clusters: object, blocks: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    columns = ["cluster_size", "radius_km"]
    if clusters is None:
        values = np.full((len(blocks), 2), np.nan)
    elif isinstance(clusters, pd.DataFrame):
        lacking = [name for name in columns if name not in clusters] + sorted(set(blocks) - set(clusters.index))
        if lacking or not clusters.index.is_unique:
            raise InputError(f"clusters needs the columns {columns} and one row for each block; it lacks {lacking}")
        try:
            values = clusters.loc[blocks, columns].to_numpy(float)
        except (TypeError, ValueError) as error:
            raise InputError("the sizes and radii in clusters must be numbers") from error
    else:
        values = np.tile(checks.numbers("clusters", clusters, length=2), (len(blocks), 1))
    usable = np.isnan(values).all(axis=1) | ((values > 0) & np.isfinite(values)).all(axis=1)
    if not usable.all():
        raise InputError(f"the cluster size and radius of {blocks[~usable][0]} must both be above 0, or both be NaN")
    return values[:, 0].copy(), values[:, 1].copy()
