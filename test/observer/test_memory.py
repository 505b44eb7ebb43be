import numpy as np
import pytest

from qdob_ros import QdobParameters
from qdob_ros.observer.memory import PeriodicMemory


class PlainMemory:
    """The delay line as one array, with one dot product for each sample."""

    def __init__(self, parameters, joints, samples):
        self.design, self.lead = parameters.filter_design(), parameters.lead
        self.now = self.design.period_samples + self.design.reach
        self.recalled, self.stored = np.zeros((2, self.now + samples + 1, joints))

    def advance(self):
        self.now += 1
        newest = self.now - self.design.newest_age
        window = self.stored[newest - 2 * self.design.reach : newest + 1]
        self.recalled[self.now] = self.stored[self.now] = self.design.kernel @ window
        return self.recalled[self.now]

    def correct(self, correction):
        self.stored[self.now - self.lead] += 2 * correction

    def fill(self, disturbance):
        self.recalled[:] = self.stored[:] = disturbance

    def rewrite(self, profile, newest):
        phases = (np.arange(len(self.stored)) - self.now) / self.design.period_samples + newest
        grid = np.linspace(0, 1, len(profile))
        self.fill(np.transpose([np.interp(phases % 1, grid, column) for column in profile.T]))

    def unlearn(self, joints, samples):
        end = self.now + 1 - self.lead
        rows = slice(end - min(samples, self.design.period_samples), end)
        self.stored[rows, joints] = self.recalled[rows, joints]

    def history(self):
        return self.stored[self.now - self.design.period_samples : self.now + 1].copy()


@pytest.mark.parametrize(
    ("period", "lead", "joints", "cutoff"),
    [(0.3, 0, 2, 50), (2.0, 4, 2, 50), (14.0, 4, 2, 50), (8.0, 3, 24, 90)],
    ids=["short", "near taps", "many pages", "filter in parts"],
)
def test_memory_equals_a_plain_convolution_through_every_change(period, lead, joints, cutoff):
    parameters = QdobParameters(period, 0.002, 1.0, harmonic_cutoff=cutoff, lead=lead)
    memory, plain = PeriodicMemory(parameters, joints), PlainMemory(parameters, joints, 12_000)
    rng, even = np.random.default_rng(0), np.arange(joints) % 2 == 0
    profile = np.sin(np.outer(np.linspace(0, 2 * np.pi, 777), np.arange(joints) + 3))
    changes = {
        300: ("fill", np.full(joints, 2.0)),
        900: ("rewrite", profile, 0.3),
        901: ("unlearn", even, 10**6),
        6000: ("unlearn", even, 4900),
        6500: ("unlearn", ~even, 3000),
    }
    recalled, snapshots = [], []
    for k, correction in enumerate(rng.normal(size=(9000, joints))):
        recalled.append((memory.advance(1).copy(), plain.advance().copy()))
        if k in (900 + 1, 5999, 6499):
            snapshots.append((memory.snapshot(), plain.history()))
        for each in (memory, plain):
            each.correct(correction)
            if k in changes:
                getattr(each, changes[k][0])(*changes[k][1:])
        memory.prepare()
    np.testing.assert_allclose(*np.swapaxes(recalled, 0, 1), atol=1e-9)
    # What was learned or taken back after a snapshot has not changed it.
    for snapshot, then in snapshots:
        np.testing.assert_allclose(snapshot, then, atol=1e-9)
    end, count = plain.now + 1 - lead, round(memory.length)
    corrections = (plain.stored - plain.recalled)[end - count : end] / 2
    np.testing.assert_allclose(memory.corrections(count), corrections, atol=1e-9)


def learned(parameters, samples):
    memory = PeriodicMemory(parameters, 1)
    for correction in np.random.default_rng(0).normal(size=(samples, 1)):
        memory.advance(1)
        memory.correct(correction)
    return memory


def test_gap_equals_its_samples_one_by_one():
    parameters = QdobParameters(2.0, 0.002, 1.0)
    jumping, stepping = learned(parameters, 1200), learned(parameters, 1200)
    last = stepping.corrections(1)[0]
    for missed in range(3000):
        stepping.advance(1)
        stepping.correct(last * (missed < 4))
    jumping.advance(3000)
    np.testing.assert_allclose(jumping.history(), stepping.history(), atol=1e-12)


@pytest.mark.parametrize("catching_up", [True, False])
def test_second_new_filter_keeps_the_past_in_phase(catching_up):
    first, second, third = (QdobParameters(30.0, 0.002, 1.0, lead=lead) for lead in range(3))
    memory = learned(first, 15_500)
    before = memory.history()
    memory = memory.adapted(second)
    memory.advance(pause := 2500)
    for _ in range(0 if catching_up else 20):
        memory.prepare()
    assert memory.catching_up == catching_up
    after = memory.adapted(third).history()
    np.testing.assert_allclose(after[1 : -pause - 1], before[pause + 1 : -1], atol=1e-6)
