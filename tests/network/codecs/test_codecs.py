import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import decmc
from tests.network.support import coded
from tests.support import FIG1, rounds_to

shapes = st.tuples(st.integers(1, 4), st.integers(1, 300))
codecs = st.one_of(
    st.just(decmc.Float64()),
    st.just(decmc.Float32()),
    st.builds(decmc.Quantize, st.integers(1, 16)),
    st.builds(decmc.TopK, st.sampled_from([0.1, 0.25, 0.5, 1.0])),
)


def plainly(codec, change):
    """The bytes of one run's change by the manual's table, and the change that they stand for."""
    if isinstance(codec, decmc.Quantize):
        scale, half = np.float32(np.abs(change).max()), 2 ** (codec.bits - 1)
        levels = np.clip(change * (half / float(scale)) + half, 0, 2 * half - 1).astype(int)
        bits = (levels[:, None] >> np.arange(codec.bits)) & 1
        data = scale.tobytes() + np.packbits(bits.ravel(), bitorder="little").tobytes()
        return data, float(scale) / half * (levels + 0.5 - half)
    single = change.astype(np.float32)
    if isinstance(codec, decmc.Float32):
        return single.tobytes(), single
    count = math.ceil(round(codec.fraction * len(change), 9))
    kept = np.sort(np.argsort(-np.abs(single), kind="stable")[:count])
    pairs = np.zeros(count, [("at", "u1" if len(change) <= 256 else "u2"), ("value", "f4")])
    pairs["at"], pairs["value"] = kept, single[kept]
    return pairs.tobytes(), np.where(np.isin(np.arange(len(change)), kept), single, 0)


@given(codecs, shapes, st.integers(-12, 12))
def test_the_bytes_are_those_of_the_manual(codec, shape, exponent):
    runs, held = np.random.default_rng(shape).standard_normal((2, *shape)) * 10.0**exponent
    copies = held.copy()
    sent = coded(codec, runs, copies)
    if isinstance(codec, decmc.Float64):
        assert sent == runs.tobytes() == copies.tobytes()
        return
    data, changes = zip(*(plainly(codec, change) for change in runs - held), strict=True)
    assert sent == b"".join(data)
    assert np.array_equal(copies, held + np.array(changes))


@given(codecs, shapes, st.booleans())
def test_error_feedback_reaches_the_exact_message(codec, shape, clips):
    runs, copies = np.random.default_rng(1).standard_normal(shape), np.zeros(shape)
    for _ in range(90):
        coded(codec, runs, copies, clips)
    np.testing.assert_allclose(copies, runs, rtol=0, atol=1e-14)


@given(codecs, st.sampled_from([np.nan, np.inf, 1e300]), st.booleans())
def test_a_blown_up_number_reaches_the_receiver_as_one(codec, number, clips):
    runs, copies = np.ones((2, 21)), np.zeros((2, 21))
    runs[0, 17] = number
    coded(codec, runs, copies, clips)
    assert not abs(copies[0, 17]) < 1e30
    assert np.isfinite(copies[1]).all()


def test_clipping_cuts_only_the_largest_changes():
    change, copies = np.random.default_rng(0).standard_normal((1, 1000)), np.full((1, 1000), 5.0)
    scale = np.frombuffer(coded(decmc.Quantize(2), 5 + change, copies, clips=True)[:4], np.float32)
    assert scale == pytest.approx(0.7 * np.abs(change).max())
    assert 0.95 < np.mean(np.abs(copies - 5 - change) <= scale / 4) < 1


@pytest.mark.parametrize("codec", ["float32", "quantize:bits=8", "topk:fraction=0.5"])
def test_the_answer_stays_exact(codec):
    result = decmc.run(FIG1, "dec-sor", codec=codec, max_rounds=3000, tol=1e-11)
    assert result.summary["relative_error"] < 1e-10


def test_a_codec_cuts_dec_sors_bytes_fourfold():
    def cost(seed, codec):
        history = (run := decmc.run(FIG1, "dec-sor", codec=codec, seed=seed)).history
        return history.set_index("round")["bytes_broadcast"][rounds_to(run, 1e-6)]

    assert np.median([cost(s, "float64") / cost(s, "quantize:bits=6") for s in range(3)]) >= 4
