"""Fits the model to one window after another, by recursive least squares: a Kalman filter.

The controller, `qdob identify` and `qdob analyze` all learn through this.

Its prior is the parameter file, give or take 10 % of each mass, and what no motion has shown for an
hour fades back to that. It measures how much of each joint's error lasts, and trusts that joint
accordingly. An equation that is off by 4.5 standard deviations is tried as a change of the payload,
and is dropped if that does not explain it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array, Mask, within
from qdob_ros.learned.ripple import RippleFinder, wave_effort
from qdob_ros.learned.terms import LINEAR, Model, Terms
from qdob_ros.learned.window import Window

_FIRST_NOISE = 0.005  # of the effort limit, RMS, that the model is expected to leave of a window
_LEAST_NOISE = 0.0002  # the same, however well it has fitted so far
_NOISE_RATE = 0.03  # for each window; what the model leaves is averaged over 2 s
_MEAN_RATE = 0.3  # for each window; the running mean keeps what is slower than 1 Hz
_PATIENCE = 1.015  # on the variance, for each window that surprises; a lasting change so gets in
_ALIKE = 50.0  # windows whose errors are much the same, and so count as one: those of a move
_SURPRISE = 4.5  # standard deviations; more comes from outside, or from another payload
_STUCK = 0.4  # of its friction; `_SURPRISE` times this is safely above what a joint can hold
_BOUND = 4.0  # times the prior's standard deviation, which no coefficient passes
_LIGHTER = 0.03  # of that for the payload, by which the tool may weigh less than nothing
_PART = 0.1  # of it too; a change of so much is a part, and no error of the first windows
_TOLD = 0.03  # of it too, by which a mass that is told may be wrong

# The times in s of motion after which what was known has faded to the prior.
_MEMORY = 3600.0
_WARMING = 1200.0
_PARTS_COME = 60.0  # s of motion after an untold part, in which another is expected
_FADING_STEP = 1.0  # s of motion; fading is too slow to do for every window
_UNUSED = 1e12  # times the variance of an equation that is not to count


class Estimate(NamedTuple):
    """All that the estimator knows. It never changes, so going back to one is quick."""

    vector: Array
    """The coefficients, as `Terms.vector` orders them."""

    covariance: Array

    ripple: Array
    """Five numbers for each joint."""

    noise: Array
    """The variance of what the model leaves of each joint's effort, in (N·m)².

    The first row is of single windows. The second is of their running mean, which keeps only the
    errors that last: those do not average away, and so decide what a window is worth.
    """

    seconds: float
    """Of motion that it has been fitted to."""

    @classmethod
    def first(cls, terms: Terms) -> "Estimate":
        """Return what the parameter file says, with nothing in the tool but what it tells."""
        noise = np.tile(_FIRST_NOISE * terms.limits.effort, (2, 1)) ** 2
        covariance = terms.prior.copy()
        covariance[-4 - terms.joints :] = 0
        return cls(terms.vector(terms.first), covariance, terms.ripple, noise, 0.0)

    def restarted(self, terms: Terms) -> "Estimate":
        """Return it for an arm that has been switched off, and so has cooled and let go."""
        return self._reopened(terms, slice(-4 - terms.joints, None), 1.0, 0.0).told(terms)

    def told(self, terms: Terms) -> "Estimate":
        """Return it after a payload has been told, which takes the place of the one it found."""
        return self._reopened(terms, slice(-4, None), _TOLD, 0.0)

    def with_payload(self, payload: Array) -> "Estimate":
        """Return it with another `payload`, as `Model` has it."""
        return self._replace(vector=np.append(self.vector[:-4], payload))

    def with_unknown_payload(self, terms: Terms) -> "Estimate":
        """Return it with a payload that is no more than a guess."""
        return self._reopened(terms, slice(-4, None), 1.0, self.vector[-4:])

    def _reopened(
        self, terms: Terms, part: slice, doubt: float, value: Array | float
    ) -> "Estimate":
        vector, covariance = self.vector.copy(), self.covariance.copy()
        vector[part] = value
        covariance[part] = covariance[:, part] = 0
        covariance[part, part] = doubt**2 * terms.prior[part, part]
        return self._replace(vector=vector, covariance=covariance)


class Estimator:
    """What it learns is on trial until `confirm`, and `withdraw` takes it back."""

    def __init__(self, terms: Terms, estimate: Estimate) -> None:
        self.terms = terms
        self.latest = self.confirmed = estimate
        self.surprised = False
        """Whether the newest window had a torque that neither the model nor a payload explains."""
        self.payloads = 0
        """How often it has found another payload."""
        self._finders = [RippleFinder(row) for row in estimate.ripple]
        self._found_at, self._in_doubt = -np.inf, False
        self._mean_left = np.zeros(terms.joints)
        self._samples: list[Array] = []
        self._first, self._spread = terms.vector(terms.first), terms.spread
        lasting = [_MEMORY] * (terms.joints * LINEAR) + [_WARMING] * terms.joints + [np.inf] * 4
        self._kept = np.exp(-_FADING_STEP / np.array(lasting))
        self._least_noise = (_LEAST_NOISE * terms.limits.effort) ** 2

    def model(self, estimate: Estimate) -> Model:
        """Return the coefficients of `latest` or `confirmed`."""
        return self.terms.model(estimate.vector, estimate.ripple)

    def learn(self, window: Window) -> Iterator[None]:
        """Take a window. It yields between pieces of the work."""
        before, slides = self.latest, window.ways != 0
        if not slides.any():
            # Where parts come untold, friction may hide one at any rest.
            self._in_doubt |= before.seconds < self._found_at + _PARTS_COME
        elif self._in_doubt:
            before = self.latest = before.with_unknown_payload(self.terms)
            self._in_doubt = False
        regressor, effort, friction = self.terms.equations(
            window.motion, window.ways, before.vector
        )
        yield
        level = window.effort - effort
        error = level - window.weights @ wave_effort(before.ripple.T, window.positions)
        noise = before.noise[0] + (_STUCK * friction * ~slides) ** 2
        shared = regressor @ before.covariance
        outlying = error**2 > _SURPRISE**2 * (np.einsum("ij,ij->i", shared, regressor) + noise)
        self.surprised = bool(outlying.any())
        if self.surprised:
            yield
            self._look_for_payload(regressor, error, noise, outlying)
        elif slides.any():
            yield
            # A joint that sticks says the same in every window, and that would add up.
            worth = np.where(slides, before.noise[0] + _ALIKE * before.noise[1], _UNUSED * noise)
            after = self._updated(before, regressor, shared, error, worth)
            change = regressor @ (after.vector - before.vector)
            left = (error - change) * slides
            self._mean_left += _MEAN_RATE * (left - self._mean_left)
            squares = np.square((left, self._mean_left))
            noise = before.noise + _NOISE_RATE * slides * (squares - before.noise)
            seconds = before.seconds + window.duration
            if abs(after.vector[-4] - before.vector[-4]) > _PART * self._spread[-4]:
                self._found_at = seconds
            self.latest = after._replace(
                noise=np.maximum(noise, self._least_noise), seconds=seconds
            )
            yield
            self._samples.append(window.by_angle(level - change))
            if seconds // _FADING_STEP > before.seconds // _FADING_STEP:
                self.latest = self._faded(self.latest)

    def confirm(self) -> Iterator[None]:
        """Keep all that has been learned, and look for the ripple in it. It yields as `learn`."""
        self.confirmed, samples, self._samples = self.latest, self._samples, []
        if not samples:
            return
        every, rows = np.concatenate(samples, axis=1), []
        for joint, finder in enumerate(self._finders):
            yield
            finder.add(*every[..., joint])
            yield
            rows.append(finder.found())
        self.confirmed = self.latest = self.latest._replace(ripple=np.array(rows))

    def withdraw(self, keep_payload: bool = False) -> None:
        """Go back to what was confirmed."""
        payload, self.latest, self._samples = self.latest.vector[-4:], self.confirmed, []
        if keep_payload:
            self.latest = self.confirmed.with_payload(payload)
            self._in_doubt = self.latest.seconds < self._found_at + _PARTS_COME

    def take(self, terms: Terms) -> None:
        """Go on with the terms for a payload that has been told."""
        self.terms, self._found_at, self._in_doubt = terms, -np.inf, False
        self.latest, self.confirmed = self.latest.told(terms), self.confirmed.told(terms)

    def _look_for_payload(
        self, regressor: Array, error: Array, noise: Array, outlying: Mask
    ) -> None:
        """Take a surprise for another payload, if that explains all of it."""
        before, terms = self.latest, self.terms
        opened = before.with_unknown_payload(terms)
        after = self._updated(opened, regressor, regressor @ opened.covariance, error, noise)
        left = error - regressor @ (after.vector - before.vector)
        mass = terms.config.payload.mass + after.vector[-4]
        if np.all(left**2 < _SURPRISE**2 * noise) and mass > -_LIGHTER * self._spread[-4]:
            # This is only a guess, as joints may stick. The motion that follows will tell.
            self.latest = before.with_payload(after.vector[-4:])
            self._found_at, self._in_doubt = before.seconds, True
            self.surprised, self.payloads = False, self.payloads + 1
        else:
            self.latest = before._replace(noise=before.noise * _PATIENCE**outlying)

    def _updated(
        self, estimate: Estimate, regressor: Array, shared: Array, error: Array, noise: Array
    ) -> Estimate:
        """Do one step of the filter. `shared` is the regressor times the covariance."""
        whitening = np.linalg.inv(np.linalg.cholesky(shared @ regressor.T + np.diag(noise)))
        gain = whitening @ shared
        away = estimate.vector + (whitening @ error) @ gain - self._first
        vector = self._first + within(away, _BOUND * self._spread)
        return estimate._replace(vector=vector, covariance=estimate.covariance - gain.T @ gain)

    def _faded(self, estimate: Estimate) -> Estimate:
        """Pull it towards the prior, so that it stays bounded where the motion tells nothing."""
        both = np.outer(self._kept, self._kept)
        return estimate._replace(
            vector=self._first + self._kept * (estimate.vector - self._first),
            covariance=self.terms.prior + both * (estimate.covariance - self.terms.prior),
        )
