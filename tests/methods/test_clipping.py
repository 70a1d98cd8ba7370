"""`aggregate=clip`, with one agent's messages replaced on their way out."""

import numpy as np
import pytest

import decmc
from decmc.methods.dec_track.clipping import mix_clipped
from decmc.network.link.dense import NEVER_HEARD
from tests.support import SMALL

PROBLEM = decmc.Synthetic(12, 60, 1, 0.8, condition=1, seed=0)


def honest_error(method, aggregate, lie, rounds=100):
    options = {"aggregate": aggregate} | ({"warm_up": 10} if method == "dgd" else {})

    def noise(values, liar):
        return lie * values.std() * liar.random.standard_normal(values.shape)

    network = {"agents": 6, "topology": "complete", "liars": "0,", "lie": noise, "tol": 0}
    result = decmc.run(PROBLEM, method, options=options, max_rounds=rounds, **network)
    return result.history["relative_error"].iloc[-1]


@pytest.mark.parametrize("method", ["dgd", "dec-track"])
@pytest.mark.parametrize("lie", [1, 100, np.nan])
def test_clipping_defeats_a_liar_who_ruins_the_mean(method, lie):
    assert honest_error(method, "clip", lie) < 1e-4
    assert not honest_error(method, "mean", lie) < 1e-2


def test_dec_tracks_clipped_mix_by_hand():
    """The pulls are 1, 2, 50, a stale 3, and one never heard; those of σ² are 1, −2, −9 and 5."""
    heard = np.array([[4.0, 0, 10], [5, 0, 11], [2, 0, 8], [-5, 0, 60], [9, 0, 13], [0, 0, 0]])
    own, V = heard[0].copy(), np.empty((1, 1))
    mix_clipped(0, own, V, heard, np.arange(1, 6), np.array([0, 0, 0, 2, NEVER_HEARD]), 0.5)
    assert V[0, 0] == pytest.approx(10 + 0.5 * (1 - 2 + 2) / 5)
    assert own[0] == pytest.approx(4 + 0.5 * (1 - 2 - 2) / 5)


@pytest.mark.parametrize("method", ["dgd", "dec-track"])
def test_clipping_keeps_the_rules(method):
    checked = decmc.check(
        method, options="aggregate=clip", topology="grid", agents=9, loss=0.2, max_rounds=6
    )
    assert checked.passed, checked


def test_the_rank_is_not_put_to_a_vote_among_liars():
    with pytest.raises(decmc.InputError, match="needs rank=fixed"):
        decmc.run(SMALL, "dec-track", options={"aggregate": "clip", "rank": "adaptive"})
