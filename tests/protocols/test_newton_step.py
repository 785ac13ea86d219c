"""The compiled parts of `light-newton`, against the NumPy model of the light."""

import numpy as np
import pytest

from netsim import load
from protocols.light import newton_step, newton_terms
from scenarios.runs.runner import instance_of


@pytest.mark.slow
def test_the_compiled_model_is_that_of_the_sightlines():
    instance = instance_of(load("light-hall"))
    rng = np.random.default_rng(3)
    places = instance.layout.positions + rng.normal(0, 1.0, instance.layout.positions.shape)
    dark_lines = 0
    for address in np.flatnonzero(instance.estimating).tolist():
        node = instance.briefing(address, 1)
        lines = newton_step.table_of_lines(node)
        lines[:, newton_step.WEIGHT] = 1
        newton_step.evaluate(lines, places[address], places)
        power, gradients = node.lines.model(places)
        np.testing.assert_allclose(lines[:, newton_step.RESIDUAL], power, rtol=1e-9)
        np.testing.assert_allclose(lines[:, newton_step.JACOBIAN :], gradients, rtol=1e-9, atol=1e-20)
        dark_lines += (power == 0).sum()
    assert dark_lines


@pytest.mark.slow
def test_a_unit_gets_the_senders_position_and_only_the_term_that_is_about_it():
    terms = np.arange(3.0 * newton_terms.TERM_SIZE).reshape(3, -1)
    terms[0] = 0  # so that it is not sent
    messages = np.full((2, 50), np.nan)
    assert newton_terms.pack(np.array([1.0, 2.0, 3.0]), np.array([0, 2, 3]), terms, messages[1]) == 2
    messages.flags.writeable = False
    places = np.zeros((5, 3))
    received = np.zeros((2, newton_terms.TERM_SIZE))
    assert newton_terms.unpack(messages, np.array([1, 4]), 3, places, received) == 1
    np.testing.assert_array_equal(received[0], terms[2])
    np.testing.assert_array_equal(places[[1, 4]], [[np.nan] * 3, [1, 2, 3]])
