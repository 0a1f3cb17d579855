"""The mathematics that the experiments bring. The experiments themselves run in `.ci/run`."""

import numpy as np
import pytest
from scipy import integrate

from benchmarks.master_equation import SHORT, Allele
from experiments.chains import arrival_density, separation_density
from experiments.claims import Claim, Measured
from experiments.landscape import free_energy
from tests.helpers import Z

T = np.linspace(0, 4, 41)
IN_THE_PAPER = {
    2: np.exp(-T),
    3: np.exp(-2 * T) * (1 + 2 * T),
    4: 9 / 8 * np.exp(-3 * T) * (1 + 3 * T * (1 + T)),
    5: np.exp(-4 * T) / 12 * (15 + 4 * T * (15 + 8 * T * (3 + 2 * T))),
    6: 25 / 384 * np.exp(-5 * T) * (21 + 5 * T * (21 + 5 * T * (9 + 5 * T * (2 + T)))),
}


@pytest.mark.parametrize("states", IN_THE_PAPER)
def test_the_chains_give_the_papers_closed_forms(states):
    np.testing.assert_allclose(separation_density(states, T), IN_THE_PAPER[states])
    np.testing.assert_allclose(arrival_density(3, T), 4 * T * np.exp(-2 * T))


def test_a_long_chain_obeys_the_defining_integral():
    integral = integrate.quad(lambda t: 2 * arrival_density(30, t) * arrival_density(30, t + 0.2), 0, 5)[0]
    assert separation_density(30, 0.2) == pytest.approx(integral)


def test_the_free_energy_of_a_short_allele_is_the_exact_one():
    allele = Allele(SHORT)
    truth = -np.log(np.bincount(allele.active_marks, allele.boltzmann()))
    energy, error = free_energy(SHORT, sweeps=300, replicas=64)
    assert (np.abs(energy - (truth - truth[0]))[1:] < Z * error[1:]).all()
    assert error.max() < 0.05


def test_a_verdict_needs_three_standard_errors():
    assert Measured(1, 0.1) > Measured(0.5, 0.1)
    assert not Measured(1, 0.2) > Measured(0.5, 0.1)
    assert [Claim("", "", holds, "x", under).verdict for holds, under in ((1, 0), (0, 1), (0, 0))] == [
        "holds",
        "holds with a condition (x)",
        "does not hold",
    ]
