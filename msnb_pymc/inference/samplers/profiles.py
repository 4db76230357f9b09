"""The posterior's shape, from walks along its ridge in each parameter."""

from typing import NamedTuple

import numpy as np

from ..optimisers.modes import Frame
from ..optimisers.objectives import Objective
from ..optimisers.search import Summit

_STRIDE, _FAR = 1.3, 5.0  # in root-twice the fall, which for a normal is standard deviations
_MOST_STEPS, _MOST_CORRECTIONS = 14, 4
_SMALL_GAIN = 0.3
_MOST_STRETCHED = 2.0  # times as far from the mode as a normal has the same fall


class Profile(NamedTuple):
    """Both arrays rise, and pass through the mode."""

    values: np.ndarray  # of the parameter
    distances: np.ndarray  # the signed root of twice the fall in the log posterior
    visited: list[Summit]  # points on the way, with the log posterior there


class NoProfile(Exception):
    """The posterior rises again at `point`, or has hardly fallen there."""

    def __init__(self, point: np.ndarray) -> None:
        self.point = point


def _onto_ridge(
    posterior: Objective, point: np.ndarray, others: np.ndarray
) -> tuple[Summit, Summit]:
    """Newton steps with the covariance of the `others`: the last point seen, and the next."""
    for _ in range(_MOST_CORRECTIONS):
        value, gradient = posterior(point)
        step = others @ gradient
        seen, gain = Summit(value, point), step @ gradient / 2
        point = point + step
        if gain < _SMALL_GAIN:
            return seen, Summit(value + gain, point)
    return seen, seen


def _one_side(posterior: Objective, frame: Frame, j: int, sign: float) -> Profile:
    """In order outwards, without the mode."""
    covariance = frame.root @ frame.root.T
    along = covariance[j] / np.sqrt(covariance[j, j])
    others = covariance - np.outer(along, along)
    point, step, reached = frame.centre, sign * _STRIDE * along, 0.0
    values, distances, visited = [], [], []
    for _ in range(_MOST_STEPS):
        seen, ridge = _onto_ridge(posterior, point + step, others)
        distance = np.sqrt(2 * max(frame.summits[0].value - ridge.value, 0))
        if distance <= reached:
            raise NoProfile(seen.x)
        values.append(ridge.x[j])
        distances.append(sign * distance)
        visited.append(seen)
        if distance >= _FAR:
            return Profile(np.array(values), np.array(distances), visited)
        step = (ridge.x - point) * np.clip(_STRIDE / (distance - reached), 0.5, 2)
        point, reached = ridge.x, distance
    raise NoProfile(seen.x)


def profile(posterior: Objective, frame: Frame, j: int) -> Profile:
    """Of parameter j."""
    down, up = (_one_side(posterior, frame, j, sign) for sign in (-1.0, 1.0))
    return Profile(
        values=np.r_[down.values[::-1], frame.centre[j], up.values],
        distances=np.r_[down.distances[::-1], 0.0, up.distances],
        visited=down.visited + up.visited,
    )


def is_about_normal(posterior: Objective, frame: Frame) -> bool:
    """Say whether it has no long tail, bent ridge or second mode, as far as its profiles show."""
    points = list(frame.summits)
    try:
        for j in range(len(frame.centre)):
            points += profile(posterior, frame, j).visited
    except NoProfile:
        return False
    falls = frame.summits[0].value - np.array([point.value for point in points])
    if_normal = np.sqrt((2 * falls).clip(1))
    distances = np.array([np.linalg.norm(frame.whiten(point.x)) for point in points])
    return bool((distances < _MOST_STRETCHED * if_normal).all())
