import numpy as np
import pytest

from whalecore import InputError, hazard
from whalecore.hazard import matching, trials
from whalecore.hazard.survey.noise import measure_noise
from whalecore.hazard.survey.tables import with_tracks
from whalecore.hazard.survey.tracks import Tracks

SPEED = np.array([5.0])


def match(tracks, speed, rules):
    return trials.match(tracks, speed, rules, np.ones((len(speed), 2)))


def tracks_of(*tracks, whale=None):
    """Exact reports of still whales: each track is a platform, metres across, metres along, and times."""
    time = np.concatenate([times for *_, times in tracks]).astype(float)
    sizes = [len(times) for *_, times in tracks]
    platform, across, along = np.array([track[:3] for track in tracks]).T
    x, y = np.repeat(across, sizes), np.repeat(along, sizes) - SPEED * time
    start = np.append(0, np.cumsum(sizes))
    return Tracks(time, np.hypot(x, y), np.degrees(np.arctan2(x, y)), start, 0 * platform, platform, whale)


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("a", "b", "unshared", "outcome", "trials"),
    [
        ([0, 60, 120], [120], False, 1, [(60, 1, False), (120, 1, True)]),  # the paper's Fig. 2
        ([0, 60, 120, 180], [60, 180], False, 1, [(60, 1, True)]),
        ([60, 120], [0, 60], False, 2, [(60, 0, True)]),
        ([0, 60], [0, 120], False, 3, []),
        ([0, 60], [120], False, 1, [(60, 1, False)]),
        ([0, 60], [120], True, 1, [(60, 1, False), (120, 1, True)]),
        ([0, 120], [90], True, 1, [(90, 1, True)]),
    ],
)
def test_a_pair_of_tracks_splits_into_the_papers_events(a, b, unshared, outcome, trials):
    tracks = tracks_of((0, 200, 1200, a), (1, 200, 1200, b))
    partner, events, *_ = match(tracks, SPEED, hazard.Rules(count_unshared_success=unshared))
    assert partner.tolist() == [1, 0]
    assert events.outcome.tolist() == [outcome]
    assert events.distance_m == pytest.approx([np.hypot(200, 1200)])
    assert events.trial_distance_m == pytest.approx([np.hypot(200, 1200 - 5 * time) for time, *_ in trials])
    assert list(zip(events.trial_platform, events.trial_seen, strict=True)) == [trial[1:] for trial in trials]


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("a", "b", "outcome", "trials"),
    [
        ([0, 60, 120], [120], 1, [(60, False), (120, True)]),  # the paper's Fig. 2
        ([0, 60, 120, 180], [30, 120, 180], 1, [(60, False), (120, True)]),  # B finds it at a surfacing that A missed
        ([0, 60, 120], [30, 90], 1, [(60, False), (120, False)]),
        ([0, 60], [15, 60], 3, []),  # within the window, so taken for one surfacing
        ([0, 15], [15], 1, [(15, True)]),
    ],
)
def test_trials_stand_only_at_the_first_platforms_reports_until_one_succeeds(a, b, outcome, trials):
    tracks = tracks_of((0, 200, 1200, a), (1, 200, 1200, b), whale=np.zeros(2, int))
    events = match(tracks, SPEED, hazard.Rules(match_window_s=20, trials_until_success=True)).events
    assert events.outcome.tolist() == [outcome]
    assert events.trial_distance_m == pytest.approx([np.hypot(200, 1200 - 5 * time) for time, _ in trials])
    assert events.trial_seen.tolist() == [seen for _, seen in trials]


def test_a_strict_window_for_surfacings_keeps_the_pair_and_drops_the_success():
    tracks = tracks_of((0, 200, 1200, [0, 60]), (1, 200, 1200, [75]))
    for window, seen in ((None, True), (12, False)):
        partner, events, *_ = match(tracks, SPEED, hazard.Rules(match_window_s=20, surfacing_window_s=window))
        assert (partner.tolist(), events.trial_seen.tolist()) == ([1, 0], [seen])


@pytest.mark.kernel
def test_on_times_the_closest_in_time_wins_and_position_only_vetoes():
    rules = hazard.Rules(match_window_s=20, match_threshold=9)
    same_place, same_time, other_side = (1, 200, 1200, [10]), (1, 300, 1400, [1]), (1, -900, 300, [0])
    tracks = tracks_of((0, 200, 1200, [0]), same_place, same_time, other_side)
    assert match(tracks, SPEED, rules).partner.tolist() == [2, -1, 0, -1]
    assert match(tracks, SPEED, hazard.Rules()).partner.tolist() == [1, 0, -1, -1]
    for gap, duplicates in ((20, 1), (21, 0)):
        assert match(tracks_of((0, 200, 1200, [0]), (1, 200, 1200, [gap])), SPEED, rules).duplicates == duplicates


def test_matching_on_times_agrees_with_a_search_of_every_pair(make_scenario, errors):
    truth = make_scenario(km=100, clusters=(40, 1.0), **errors)
    tracks, speed = truth.simulate(3).tracks, truth.model.design.speed_m_s
    times = np.split(tracks.time_s, tracks.start[1:-1])
    placed = np.bincount(tracks.owner, np.isfinite(tracks.distance_m + tracks.angle_deg)) > 0
    a, b = (np.flatnonzero(placed & (tracks.platform == side)) for side in (0, 1))
    gaps = [(np.abs(times[i][:, None] - times[j]).min(), i, j) for i in a for j in b if tracks.leg[i] == tracks.leg[j]]
    expected = np.full(len(times), -1)
    for gap, i, j in sorted(gaps):
        if gap <= 25 and expected[i] == expected[j] == -1:
            expected[i], expected[j] = j, i
    found = match(tracks, speed, hazard.Rules(match_window_s=25, match_threshold=1e12))
    assert found.duplicates > 10
    assert found.partner.tolist() == expected.tolist()


@pytest.mark.kernel
def test_the_nearest_neighbour_wins_and_a_gap_is_filled_from_the_track():
    tracks = tracks_of((0, 200, 1200, [0, 60, 120]), (1, 260, 1250, [120]), (1, 200, 1200, [120]), (1, -900, 1200, [0]))
    tracks.distance_m[1] = np.nan
    partner, events, *_ = match(tracks, SPEED, hazard.Rules())
    assert partner.tolist() == [2, -1, 0, -1]
    assert events.trial_distance_m[0] == pytest.approx(np.hypot(200, 900))
    truncated = match(tracks, SPEED, hazard.Rules(truncation_m=(650, 1300))).events
    assert (len(truncated.leg), len(truncated.trial_leg)) == (2, 1)


@pytest.mark.kernel
def test_a_tracks_position_is_the_generalised_least_squares_mean():
    tracks = tracks_of((0, 300, 1000, [0, 100]))
    tracks.distance_m[:] *= [1.3, 0.8]
    precisions, points = [], []
    for time, r, theta in zip(tracks.time_s, tracks.distance_m, np.radians(tracks.angle_deg), strict=True):
        turn = np.array([[np.sin(theta), np.cos(theta)], [np.cos(theta), -np.sin(theta)]])
        variances = np.array([0.3 * r, np.radians(7) * r]) ** 2 + 100 + 15**2
        precisions.append(np.linalg.inv(turn.T @ np.diag(variances) @ turn))
        points.append(r * turn[0] + [0, 5 * time])
    covariance = np.linalg.inv(sum(precisions))
    mean = covariance @ sum(p @ x for p, x in zip(precisions, points, strict=True))
    assert matching.pair_tracks(tracks, SPEED, hazard.Rules(report_sd=(3.0, 0.3, 7.0))).places[0] == pytest.approx(
        [*mean, *covariance[np.triu_indices(2)]]
    )


def test_matching_finds_nearly_every_duplicate_without_the_identities(make_scenario, errors):
    for complications, most in (({}, 0.002), (errors, 0.08)):
        truth = make_scenario(km=4000, **complications)
        tracks = truth.simulate(0, matched=True).tracks
        counts = hazard.match_tracks(with_tracks(truth.model.survey, tracks), ignore_labels=True).counts
        true, missed, false = counts[["true_duplicates", "missed", "false"]]
        assert true > 1000
        assert max(missed, false) <= most * true
    assert measure_noise(tracks).sds == pytest.approx((3.4, 0.31, 7.0), rel=0.3)


def test_platforms_that_never_coincide_get_the_usual_noise():
    tracks = tracks_of(*((at % 2, 100, 1000 + 500 * at, [100 * at]) for at in range(60)))
    assert measure_noise(tracks).sds == (3.5, 0.3, 7.0)


def test_bad_rules_and_too_many_candidates_are_refused(monkeypatch):
    for changes in (
        {"truncation_m": (2000, 100)},
        {"report_sd": (3, 0, 7)},
        {"truncation_m": 2000},
        {"match_threshold": 0},
        {"match_window_s": 0},
        {"trials_until_success": True, "count_unshared_success": True},
    ):
        with pytest.raises(InputError, match=next(iter(changes))):
            hazard.Rules(**changes)
    monkeypatch.setattr(matching, "MAX_CANDIDATES", 0)
    with pytest.raises(InputError, match="Check time_s"):
        match(tracks_of((0, 1, 100, [0]), (1, 1, 100, [0])), SPEED, hazard.Rules())
