"""From a fit to the table of a report: clusters, the correction of bias and the bootstrap, in one call."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from whalecore import checks, results
from whalecore.errors import InputError, Unfittable
from whalecore.hazard import encounters, remarks, uncertainty
from whalecore.hazard.bias import Correction, correct_bias
from whalecore.hazard.clustering import fit_clusters
from whalecore.hazard.design import size_is_taken
from whalecore.hazard.fitting import FEWEST_SIGHTINGS, Fit, fit_quietly, thin_conditions
from whalecore.hazard.model import settings_of
from whalecore.hazard.resampling import MAX_REPLICATES, failure_counts
from whalecore.hazard.simulation.complications import Complications
from whalecore.hazard.simulation.scenario import Scenario
from whalecore.hazard.survey.tables import group_sizes, transect_labels
from whalecore.hazard.survey.tracks import Tracks
from whalecore.hazard.survey.years import averaging
from whalecore.parallel import check_failures, check_jobs, seeded_map, showing_progress

_FEWEST_REPLICATES = 10
_THINNEST_CLUSTER = 0.01  # with fewer whales to a cluster, they are a Poisson process that is slow to simulate
_TRACKS_FOR_TRACKING = 5_000  # simulated, to measure how many later reports perfect tracking would give


@dataclass(frozen=True, eq=False, repr=False)
class Abundance(results.Result):
    """The outcome of :func:`estimate_abundance`.

    Attributes
    ----------
    fit : Fit
        The uncorrected fit that was used: the one given, or that one with ``log(size)`` added.
    clusters : pandas.DataFrame
        What :func:`fit_clusters` found.
    complications : Complications
        What was simulated, with the tracking and the missing values that were measured.
    correction : Correction
        The correction of bias, with the corrected ``model``.
    failures : pandas.Series
        The reason for each replicate that failed.
    problems : tuple of str
        Why the estimates cannot be trusted. Empty if they can.
    notes : tuple of str
        The survey's own notes, what was assumed, any misfit, and where the data were too few for the usual method.
    """

    fit: Fit
    clusters: pd.DataFrame
    complications: Complications
    correction: Correction
    failures: pd.Series
    problems: tuple[str, ...]
    notes: tuple[str, ...]
    _replicates: int
    _parts: uncertainty.Parts
    _groups: np.ndarray | None  # by block and year, if the estimates are of animals
    _scale: float  # undoes what the complications do to the counts

    def summary(self, by: str = "block") -> pd.DataFrame:
        """A row for each block, and then their ``Total``: ``estimate``, ``se``, ``cv``, and ``low`` and ``high`` (95%).

        A block that was surveyed in several years has their mean, weighted by length of transect. If the sightings have
        a ``size``, these are of animals, and the number of ``groups`` stands beside them.

        Parameters
        ----------
        by
            A column of the blocks, such as ``"region"``, for subtotals. They allow for the error of detection that
            their blocks share.
        """
        weights = self._weights(by)
        table = self._parts.tables(weights)[0]
        if self._groups is not None:
            table["groups"] = weights.to_numpy() @ self._groups
        return results.with_problems(table, self.fit.survey.problems)

    @property
    def unused_columns(self) -> tuple[str, ...]:
        """The headings in the survey's files that played no part."""
        return self.fit.unused_columns

    @property
    def components(self) -> pd.DataFrame:
        """For each block and the total, where the uncertainty comes from.

        It has ``sightings`` (nA + nB), ``transects``, the degrees of freedom ``df`` of the interval, and
        ``cv_encounter``, ``cv_size`` and ``cv_detection``, whose squares add up to that of the CV.
        """
        table = self._parts.tables(self._weights("block"))[1]
        return table.drop(columns="cv_size") if self._groups is None else table

    def to_estimates(self, *, drop_empty: bool = False) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The estimates by block and year, and their covariance, for :func:`whalecore.variance.read_estimates`.

        Parameters
        ----------
        drop_empty
            Leave out a block in a year in which nothing was seen there. A model of log abundance cannot take a zero, so
            that is otherwise an error. Leaving zeros out makes those blocks' fitted abundance too high.

        Returns
        -------
        estimates : pandas.DataFrame
            ``id``, ``block``, ``year``, ``estimate``, ``cv``, ``area_km2``, any ``region`` and any ``problems``.
        covariance : pandas.DataFrame
            On the natural scale, labelled by ``id``. The estimates are correlated through their one hazard model.

        Examples
        --------
        >>> from whalecore import hazard, variance
        >>> drawn = hazard.example_scenario().simulate(seed=1)
        >>> effort = drawn.effort.assign(year=[2019, 2022] * 2)
        >>> survey = hazard.read_survey(blocks=drawn.blocks, effort=effort, sightings=drawn.sightings)
        >>> fit = hazard.fit(survey, "sea + platform", surfacing_rate=0.02)
        >>> found = hazard.estimate_abundance(fit, replicates=20, progress=False)
        >>> variance.read_estimates(*found.to_estimates()).frame["id"].tolist()
        ['North 2019', 'North 2022', 'South 2019', 'South 2022']
        """
        blocks, estimate = self.fit.survey.block_years, self._scale * self._parts.estimate
        if "year" not in blocks or blocks["year"].isna().any():
            raise InputError("each estimate needs its year: give the blocks or the effort a column 'year', or dates")
        ids, seen = pd.Index(blocks["block"] + blocks["year"].map(" {:.0f}".format), name="id"), estimate > 0
        if not (seen.all() or checks.flag("drop_empty", drop_empty)):
            raise InputError(
                f"nothing was seen in {checks.list_some(list(ids[~seen]))}, and a model of log abundance cannot take a "
                "zero. Join each such block to a neighbour in the files, or pass drop_empty=True to leave them out"
            )
        covariance = pd.DataFrame(self._scale**2 * self._parts.covariance(), ids, list(ids)).loc[seen, seen]
        frame = blocks[["block", "year"]].astype({"year": int}).assign(estimate=estimate).set_axis(ids)[seen]
        frame["cv"] = np.sqrt(np.diag(covariance)) / frame["estimate"]
        frame = frame.join(blocks.filter(["area_km2", "region"]).set_axis(ids)).reset_index()
        return results.with_problems(frame, self.problems), covariance

    def plot(self, ax: "results.Axes | None" = None) -> "results.Figure":
        """Each block's abundance and the total, with their 95% intervals."""
        table = self.summary()
        figure, ax = results.panel(ax, height_in=min(1.2 + 0.25 * len(table), 40))
        results.forest(table, "Abundance (animals), with 95% interval", ax)
        ax.axhline(len(table) - 1.5, color="0.8", linewidth=0.8)
        ax.set_xlim(left=0)
        return figure

    def _weights(self, by: str) -> pd.DataFrame:
        blocks, design = self.fit.survey.block_years, self.fit.design
        sums = [averaging(blocks, design.by_block(design.length_km), each) for each in (str(by), None)]
        return self._scale * pd.concat(sums).rename_axis(by)

    def _title(self) -> str:
        return f"Abundance with 95% intervals: {self._replicates:,} replicates, of which {len(self.failures):,} failed"

    def _remarks(self) -> list[str]:
        return [*super()._remarks(), *failure_counts(self.failures)]


def estimate_abundance(
    fit: Fit,
    complications: Complications | None = None,
    replicates: int = 1000,
    seed: int = 1,
    *,
    jobs: int | None = None,
    progress: bool = True,
) -> Abundance:
    """Estimate the abundance of each block and of all, with standard errors and intervals.

    It fits the clusters, corrects the fit's bias by eq. 13 of Skaug et al. (2004), and bootstraps the strip widths.
    Unlike :func:`bootstrap`, it takes the variance of the counts from the differences between transects, so the
    intervals hold when density is patchy. :ref:`own-survey` gives the method and its limits.

    If the sightings have a ``size``, animals are counted. Unless a formula has the size already, the model is fitted
    again with ``log(size)`` in the range, because large groups are seen from further off.

    Parameters
    ----------
    fit : Fit
        The chosen model, from :func:`fit`.
    complications : Complications, optional
        The errors of measurement and the rest, as your own experiments found them. Only what is given is corrected.
        ``tracking`` and ``missing``, if left at their defaults, are measured from the sightings.
    replicates : int
        The number of surveys in the bootstrap.
    seed : int
        Fixes the result, for any number of jobs.
    jobs : int, optional
        The number of processes, or -1 for every core. By default, joblib's setting.
    progress : bool
        Whether to report progress on standard error.

    Raises
    ------
    InputError
        If the survey is too small for the model, so that most steps of the correction fail. It names any level of a
        covariate that has few sightings, and is a ``RuntimeError`` too.

    Examples
    --------
    >>> from whalecore import hazard
    >>> survey = hazard.example_scenario().simulate(seed=1)
    >>> found = hazard.fit(survey, "sea + platform", surfacing_rate=0.02)
    >>> total = hazard.estimate_abundance(found, replicates=50, progress=False).summary().loc["Total"]
    >>> bool(total["low"] < 2000 < total["high"])
    True
    """
    checks.instance("fit", fit, Fit, source="fit")
    given = Complications() if complications is None else checks.instance("complications", complications, Complications)
    checks.whole("replicates", replicates, at_least=_FEWEST_REPLICATES, at_most=MAX_REPLICATES)
    check_jobs(jobs)
    seeds = checks.generator(seed).integers(2**63, size=4).tolist()
    survey, sizes = fit.survey, group_sizes(fit.survey)
    labels = transect_labels(survey)
    fit, notes = (fit, []) if sizes is None else _allowing_for_size(fit)
    design, tracks = fit.design, survey.tracks
    if not fit.converged and any("are 0 tracks" in each for each in thin_conditions(survey, design)):
        raise Unfittable(f"the strip widths are unknown: {'; '.join(fit.problems)}")
    weights = np.ones(len(tracks.leg)) if sizes is None else sizes

    with showing_progress(checks.flag("progress", progress)) as report:
        report("fitting the clusters")
        clusters = fit_clusters(fit, seed=seeds[0])
        clustered = clusters.mask(clusters["cluster_size"] < _THINNEST_CLUSTER)
        start = Scenario(
            fit,
            abundance=fit.abundance(by_year=True)["estimate"],
            clusters=clustered,
            complications=given,
            known_whales=tracks.whale is not None,
        )
        start = replace(start, complications=_as_recorded(start, tracks, seeds[1]))
        report("correcting the bias")
        correction = correct_bias(start, seed=seeds[2])
        truth = replace(start, model=correction.model, abundance=correction.model.abundance(by_year=True)["estimate"])
        corrected = correction.model.coefficients.to_numpy()
        seen, per_track = design.counts(tracks, weights), uncertainty.groups_per_track(design, corrected)
        report(f"bootstrap of {replicates:,} replicates")
        one = partial(uncertainty.replicate, truth, correction.bias.to_numpy(), seen, per_track)
        done = seeded_map(one, range(replicates), seed=seeds[3], jobs=jobs, label="bootstrap")
    failures = pd.Series(dict(done.failures), dtype=str)
    results.warn_of(fit.problems, "hazard fit behind this abundance")
    results.warn_of(twice := remarks.on_relabelling(survey.block_years), "total")
    problems = fit.problems + twice + check_failures(failures.tolist(), replicates, "bootstrap", fewest=2)

    groups = per_track[:, design.leg_block].ravel()[design.rows(tracks.leg, tracks.size)]  # for which each track stands
    counts, animals = (uncertainty.tally(fit, corrected, each) for each in (np.ones_like(groups), groups * weights))
    one_sighting = seen.sum(axis=1) @ per_track / (len(groups) - fit.search.matched.duplicates)
    if labels is None:
        transect = encounters.transects_by_autocorrelation(counts.legs)
    else:
        transect = encounters.transects_by_label(design.leg_block, labels)
    parts, scale = uncertainty.parts(counts, animals, one_sighting, transect, done.values), 1.0

    notes += remarks.on_errors(fit, given)
    if complications is not None:
        # Eq. 13 corrects only the widths. The complications bias the counts too, as when whales are lost at the beam.
        counted = pd.Series([each.sightings.sum() for each in done.values]) / len(groups)
        scale, change = 1 / counted.mean(), f"{counted.mean() - 1:+.1%} (Monte Carlo error {counted.sem():.1%})"
        notes.append(
            f"In simulation the complications change the counts by {change}, and the estimates allow for that."
        )
    if correction.failures:
        notes.append(
            f"The bias correction failed at {len(correction.failures)} of its steps, first {correction.failures[0]}."
        )
    notes += remarks.on_design(fit, counts, transect, named=labels is not None)
    return Abundance(
        fit,
        clusters,
        start.complications,
        correction,
        failures,
        problems,
        (*survey.notes, *notes),
        replicates,
        parts,
        None if sizes is None else design.counts(tracks, groups).sum(axis=0),
        scale,
    )


def _allowing_for_size(fit: Fit) -> tuple[Fit, list[str]]:
    """A fit in which the range depends on the size of a group, if the data can support one, and what was done."""
    survey, sizes = fit.survey, np.asarray(group_sizes(fit.survey))
    if fit.design.sizes is not None or np.ptp(sizes) == 0:
        return fit, []
    if size_is_taken(survey):
        raise InputError(
            "'size' is a column of the sightings, and also of the effort or the blocks. Rename the latter, so that the "
            "model can use the size of a group"
        )
    unallowed = "The estimates do not allow for large groups being seen from further off, because"
    others = len(sizes) - np.unique(sizes.round(), return_counts=True)[1].max()
    if others < FEWEST_SIGHTINGS:
        return fit, [f"{unallowed} only {others} tracks differ from the commonest size."]
    sized = fit_quietly(survey, **settings_of(fit, formula=f"{fit.formula} + log(size)"))
    name = "range:log(size)"
    effect, se = sized.coefficients[name], sized.standard_errors[name]
    return sized, [
        f"The range of sighting was fitted as the size of the group to the power {effect:.2f} (SE {se:.2f})."
    ]


def _as_recorded(scenario: Scenario, tracks: Tracks, seed: int) -> Complications:
    """The scenario's complications, with the real survey's tracking and missing values unless it has its own.

    Later reports set the trials, so a bootstrap with more of them than the survey had would be too sure of g(0).
    """
    given, rng = scenario.complications, checks.generator(seed)
    measured: dict[str, float | tuple[float, float]] = {}
    if given.tracking == 1:
        drawn = [scenario.simulator.draw(rng).ahead()[0] for _ in range(1 + _TRACKS_FOR_TRACKING // len(tracks.leg))]
        seen, possible = (np.concatenate([np.diff(one.start) - 1 for one in some]).mean() for some in ([tracks], drawn))
        measured["tracking"] = float(seen / possible) if seen < possible else 1.0
    if not any(given.missing):
        lacking, later = np.isnan(tracks.distance_m + tracks.angle_deg), np.diff(tracks.owner, prepend=-1) == 0
        measured["missing"] = float(lacking[~later].mean()), float(lacking[later].sum() / max(1, later.sum()))
    return replace(given, **measured)  # type: ignore[arg-type]
