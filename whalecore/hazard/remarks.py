"""What a report should say beside an estimate of abundance: what was assumed, and where the data were too few."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from whalecore import checks
from whalecore.hazard import encounters
from whalecore.hazard.diagnostics import diagnose
from whalecore.hazard.fitting import FEWEST_SIGHTINGS, Fit
from whalecore.hazard.simulation.complications import Complications
from whalecore.hazard.survey.years import row_labels
from whalecore.hazard.uncertainty import FEWEST_GROUPS, Tally

_UNLIKELY = 3.3  # standard errors


def on_errors(fit: Fit, given: Complications) -> Iterator[str]:
    """The errors that were not declared, and any sign that there are some."""
    if given.distance_error or given.angle_error:
        yield "The fit was not tested, since the declared errors of position must distort it."
    else:
        yield "No errors of distance or angle were given, so none is corrected."
        if failed := diagnose(fit).problems:
            yield f"The fit fails {len(failed)} of the tests of diagnose(), first that {failed[0]}."
    if not given.surfacing_rate_cv:
        yield "The surfacing rate counts as known."

    tracks, partner = fit.survey.tracks, fit.search.matched.partner
    first = np.flatnonzero((partner >= 0) & (tracks.platform == 0))
    if tracks.size is not None and len(first) >= FEWEST_SIGHTINGS:
        sizes = tracks.size[first], tracks.size[partner[first]]
        gaps = np.log(sizes[0] / sizes[1])
        if abs(gaps.sum()) > _UNLIKELY * np.sqrt(gaps @ gaps):
            means = " and ".join(
                f"{one.mean():.2f} from {name!r}" for one, name in zip(sizes, fit.survey.platforms, strict=True)
            )
            yield f"The groups that both platforms saw have a mean size of {means}. Both are taken at their word."


def on_design(fit: Fit, counts: Tally, transect: np.ndarray, named: bool) -> Iterator[str]:
    """Where the variance is not simply that between a block's own transects."""
    between, seen = encounters.spread(counts.legs, transect), counts.total > 0

    def listed(which: np.ndarray) -> str:
        return checks.list_some(row_labels(fit.survey.block_years)[which].tolist())

    if not named and between.transects.sum() < len(transect):
        yield (
            f"Neighbouring legs were alike, so the {len(transect):,} legs were joined into {between.transects.sum():,} "
            "transects. A column 'transect' in the effort would say which belong together."
        )
    if not seen.all():
        yield (
            f"Nothing was seen in {listed(~seen)}. The SE there is what one sighting would have stood for, and the "
            "upper limit is that of a Poisson count."
        )
    if counts.sparse.any():
        yield f"Fewer than about {FEWEST_GROUPS} groups were seen in {listed(counts.sparse)}, so the interval is rough."
    if (between.transects[seen] == 1).all():
        yield (
            "No block with sightings has a second transect, so the variance of the counts is only that of the fitted "
            "clusters, and the intervals are rough. Divide the effort into its transects."
        )
    elif (between.few & seen).any():
        yield (
            f"There are too few transects in {listed(between.few & seen)} to measure their variation, so the interval "
            "borrows that of the whole survey, and is rough."
        )


def on_relabelling(blocks: pd.DataFrame) -> tuple[str, ...]:
    """The problem of blocks that have one area, to three figures or more, and one region, but never one year."""
    if "year" not in blocks:
        return ()
    exact = blocks["area_km2"] != blocks["area_km2"].map(lambda area: float(f"{area:.2g}"))
    alike = blocks[exact].groupby(list(blocks.filter(["region", "area_km2"])))
    twice = alike.filter(lambda rows: rows["block"].nunique() > 1 and rows["year"].nunique() == len(rows))
    cause = "may be one block in several years, which the total counts more than once. If so, give them one label"
    return (f"{checks.list_some(list(twice['block'].unique()))} {cause}",) if len(twice) else ()
