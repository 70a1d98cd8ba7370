"""Masked sums on the tree, with and without shared noise."""

import itertools
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import decmc
from decmc.defences.dp.private_tree import NoisySums
from decmc.defences.dp.shared.programme import Programme
from decmc.defences.secret import Secret
from decmc.defences.secure_sum.exact_sums import ExactSums
from decmc.defences.secure_sum.fixed_point import MEASURES, SUMMARIES, TERMS
from decmc.methods.dec_tree import layout
from decmc.simulation.protection import kept_secret
from decmc.tree import masked, masks
from decmc.tree.state import EPOCH, STAMP
from tests.audits.support import transcript_of
from tests.support import SMALL, assert_identical, local_host

NOISY = "synthetic:rows=30,cols=400,rank=2,fraction=0.6,noise=0.2"
DEFENCES = ["secure-sum", "dp:epsilon=8", "dp:epsilon=8,unit=entry,low=-4,high=4"]
ROUGH = {"loss": 0.2, "sleep": 0.1, "delay": 1}
# With so few tries, agents are given up and come back, and trees split and merge.
CHURN = {
    "crash": ["2@60-200", "5@120-150"],
    "sleep": "0.02,length=15",
    "outage": "0.02,length=20",
    "options": {"tries": 8},
}


def tree(defence, data=NOISY, **keywords):
    return decmc.run(
        data, "dec-tree", defence=defence, **{"agents": 8, "topology": "ring"} | keywords
    )


@pytest.mark.parametrize("colluders", range(5))
def test_the_honest_agents_stay_connected_whoever_colludes(colluders):
    for size in range(colluders + 2, 11):
        roster = 3 * np.arange(size)
        keys = nx.DiGraph((a, k) for a in roster for k in masks.partners([a], roster, colluders))
        assert all(keys.has_edge(k, a) and k != a for a, k in keys.edges)
        for coalition in itertools.combinations(roster, colluders):
            assert nx.is_strongly_connected(keys.subgraph(set(roster) - set(coalition)))


def test_too_many_colluders_are_refused():
    for defence in ("secure-sum:colluders=7", "dp:epsilon=1,colluders=7"):
        with pytest.raises(decmc.InputError, match="at least 9 agents"):
            tree(defence)


def watched(defence, monkeypatch):
    """Fills three lists: the sums with their terms, the masks' nonces, and the streams of noise."""
    kind = ExactSums if defence.startswith("secure-sum") else NoisySums
    answer, conclude, mask, stream = kind.answer, kind.conclude, masked.masked, Secret.stream
    sums, nonces, streams, last, plain = [], [], [], {}, {}

    def answering(self, parts, members, stamp, lie):
        words = answer(self, parts, members, stamp, lie)
        if not nonces:  # Another run has begun.
            plain.clear()
        last[self] = plain.setdefault(stamp, [])
        last[self].append(words.copy())
        return words

    def concluding(self, total, members, now):
        sums.append((total, last[self], members))
        return conclude(self, total, members, now)

    monkeypatch.setattr(kind, "answer", answering)
    monkeypatch.setattr(kind, "conclude", concluding)
    monkeypatch.setattr(masked, "masked", lambda *a: nonces.append((a[1], *a[3])) or mask(*a))
    monkeypatch.setattr(Secret, "stream", lambda *a: streams.append(a[1:]) or stream(*a))
    return sums, nonces, streams


@pytest.mark.parametrize("defence", DEFENCES)
def test_masked_sums_equal_plain_sums_exactly(defence, monkeypatch):
    sums, nonces, _ = watched(defence, monkeypatch)
    tree(defence, **ROUGH)
    assert 8 * len(sums) == len(nonces) > 24
    for total, words, _ in sums:
        assert len(words) == 8
        assert np.array_equal(total, np.sum(words, axis=0, dtype=total.dtype))


@pytest.mark.filterwarnings("ignore::decmc.Notice")
@pytest.mark.parametrize(("defence", "least"), [("secure-sum:least=6", 6), (DEFENCES[1], 3)])
def test_under_churn_sums_are_whole_and_nothing_is_used_twice(defence, least, monkeypatch):
    (sums, nonces, streams), sizes, aborted = watched(defence, monkeypatch), set(), 0
    answer, spent = Programme.answer, Counter()
    monkeypatch.setattr(
        Programme, "answer", lambda *a: spent.update({id(a[3]): a[1].share}) or answer(*a)
    )
    for seed in range(4):
        tree(defence, SMALL, seed=seed, max_rounds=600, **CHURN)
        for total, words, members in sums:
            assert len(words) == members >= least
            assert np.array_equal(total, np.sum(words, axis=0, dtype=total.dtype))
        assert len(set(nonces)) == len(nonces) and len(set(streams)) == len(streams)
        assert max(spent.values(), default=0) <= 1 + 1e-9
        sizes |= {members for *_, members in sums}
        aborted += len(nonces) - sum(members for *_, members in sums)
        for each in (sums, nonces, streams, spent):
            each.clear()
    assert len(sizes) > 1 and aborted


@pytest.mark.parametrize("colluders", [1, 2, 3])
def test_what_an_allowed_coalition_hears_of_a_leaf_is_uniform(colluders):
    """It takes off every mask that it knows. With all the leaf's partners, that would be all."""
    data = "synthetic:rows=200,cols=40,rank=2,fraction=0.2"
    result = tree(
        f"secure-sum:colluders={colluders}",
        data,
        record_messages=True,
        secret_seed=5,
        max_rounds=110,
    )
    leaf = int(result.agents["depth"].idxmax())
    secret = kept_secret(result.folder, 0, result.summary["privacy"])
    sent = [s.parts for s in transcript_of(result).packets() if s.sender == leaf]
    releases = [parts["pass"][EPOCH : STAMP + 1] for parts in sent if "masked" in parts]
    heard = [parts["masked"] for parts in sent if "masked" in parts]
    assert len(heard) >= 5

    def unmasked(coalition):
        keys = {k: masks.pair_key(secret, leaf, k) for k in coalition}
        return [
            w - masks.masked(0 * w, leaf, keys, r) for w, r in zip(heard, releases, strict=True)
        ]

    def uniformity(words):
        return stats.chisquare(np.bincount(np.concatenate(words).view(np.uint8), minlength=256))[1]

    everyone = masks.partners([leaf], np.arange(8), colluders).tolist()
    for coalition in itertools.combinations(everyone, colluders):
        words = unmasked(coalition)
        assert uniformity(words) > 1e-4
        assert uniformity([words[-1] - words[-2]]) > 1e-4  # Fresh masks: no difference is bare.
    assert uniformity(unmasked(everyone)) < 1e-100


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=8))
def test_fixed_point_sums_are_exact_to_their_unit(terms):
    for form in (MEASURES, SUMMARIES, TERMS):
        total = sum(form.encode(np.array([term]), len(terms)) for term in terms)
        slack = len(terms) * (2.0**form.lowest + 1e-15 * max(map(abs, terms)))
        assert abs(form.decode(total)[0] - np.sum(terms, dtype=np.longdouble)) <= slack


@pytest.mark.parametrize("term", [2.0**28 / 1000, -1e30, np.nan])
def test_a_term_that_could_overflow_is_detected(term):
    assert TERMS.decode(1000 * TERMS.encode(np.array([-268435.0]), 1000)) == -268435000
    with pytest.raises(decmc.RunError, match="overflow"):
        TERMS.encode(np.array([0, term]), 1000)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-60, 0), (1e60, 0), (1, 1e9)])
def test_secure_sums_alone_change_no_answer(scale, offset):
    matrix = decmc.load(NOISY).observations().to_dense() * scale + offset
    plain, secure = (tree(d, matrix, rank=2).model.complete() for d in (None, "secure-sum"))
    assert np.abs(plain - secure).max() < 1e-3 * scale
    assert tree("secure-sum", SMALL).summary["relative_error"] < 1e-6


@pytest.mark.parametrize(("defence", "faults"), [(DEFENCES[1], {}), (DEFENCES[2], CHURN)])
def test_no_size_or_time_depends_on_the_data_but_through_a_release(defence, faults, monkeypatch):
    """With the same answers and keys, all that is sent is the same, whatever the data."""
    monkeypatch.setattr("decmc.simulation.protection.run_key", lambda *_: 0)
    answer, said = Programme.answer, []
    matrix = decmc.load(NOISY).observations().to_dense()
    run = {"rank": 2, "record_messages": True, "secret_seed": 1, "bandwidth": 1e6} | faults
    monkeypatch.setattr(Programme, "answer", lambda *a: said.append(answer(*a)) or said[-1])
    first = tree(defence, matrix, **run)
    monkeypatch.setattr(Programme, "answer", lambda *a: said.pop(0))
    matrix[5:, :200] = np.nan
    second = tree(defence, 1000 * matrix, **run)
    for ours, theirs in zip(*(transcript_of(r).packets() for r in (first, second)), strict=True):
        assert ours[:5] == theirs[:5]
        assert all(np.array_equal(part, theirs.parts[name]) for name, part in ours.parts.items())
    assert first.history[["simulated_seconds", "joules"]].equals(
        second.history[["simulated_seconds", "joules"]]
    )


@pytest.mark.parametrize("back", ["", "-400"])
@pytest.mark.parametrize("who", ["root", "leaf"])
def test_a_crash_aborts_a_release_and_its_share_stays_spent(who, back, monkeypatch):
    whole = tree(DEFENCES[1])
    agent = whole.agents["depth"].idxmin() if who == "root" else whole.agents["depth"].idxmax()
    when = whole.history["round"][whole.history["sweeps"] == 3].min()
    answer, absorb, shares, absorbed = Programme.answer, Programme.absorb, {}, []

    def answering(self, question, state, block, own, random):
        shares.setdefault(id(block), []).append(question.share)
        return answer(self, question, state, block, own, random)

    monkeypatch.setattr(Programme, "answer", answering)
    monkeypatch.setattr(Programme, "absorb", lambda *a: absorbed.append(a[2].share) or absorb(*a))
    result = tree(DEFENCES[1], crash=f"{agent}@{when}{back}")
    assert result.agents["finished"][result.agents["alive"]].all()
    assert max(map(sum, shares.values())) == pytest.approx(1, abs=1e-9)
    assert sum(absorbed) < 0.99
    assert result.summary["relative_error"] < whole.history["relative_error"].iloc[[0, -1]].mean()


def test_no_sum_is_made_among_too_few_survivors():
    result = tree("secure-sum", agents=3, crash="2@0", record_messages=True)
    assert result.agents["finished"][:2].all()
    assert not [sent for sent in transcript_of(result).packets() if "masked" in sent.parts]


@pytest.mark.parametrize(
    ("least", "crash", "summing"),
    [
        ("", ["0@0", "4@0"], set()),
        (",least=3", ["0@0", "4@0"], {1, 2, 3, 5, 6, 7}),
        ("", ["0@0", "7@0", "6@0"], {1, 2, 3, 4, 5}),
        (",least=8", ["0@0"], set()),
    ],
)
def test_only_a_part_of_the_least_size_makes_sums(least, crash, summing):
    with pytest.warns(decmc.Notice, match="a part of fewer than"):
        result = tree(f"secure-sum:colluders=1{least}", SMALL, crash=crash, max_rounds=400)
    assert set(np.flatnonzero(result.agents["sweeps"])) == summing


@pytest.mark.parametrize("defence", DEFENCES[::2])
def test_a_leaf_can_lie_before_it_masks(defence):
    leaf = tree(defence, secret_seed=1).agents["depth"].idxmax()
    errors = [
        tree(defence, secret_seed=1, liars=[leaf], lie=f"scale:size={size}", max_rounds=200).summary
        for size in (1, -30)
    ]
    assert errors[1]["train_rmse"] > 1.3 * errors[0]["train_rmse"]


def test_a_least_size_that_cannot_serve_is_refused():
    for least, words in ((2, "least must be 3 or more"), (9, "there are 8 agents")):
        with pytest.raises(decmc.InputError, match=words):
            tree(f"secure-sum:least={least}")


def test_neither_the_counts_nor_the_first_weights_come_down():
    result = tree("secure-sum", SMALL, record_messages=True, max_rounds=130)
    heard = [sent.parts for sent in transcript_of(result).packets()]
    assert not [parts for parts in heard if "counts" in parts]
    weights = {int(p["header"][layout.PASSES]): p["X"][:, -1] for p in heard if "X" in p}
    assert [weights[sweep].any() for sweep in range(1, 5)] == [False, False, False, True]


@pytest.mark.parametrize("defence", DEFENCES)
def test_a_host_can_be_saved_in_any_round(defence):
    run = {
        "method": "dec-tree",
        "defence": defence,
        "agents": 5,
        "topology": "ring",
        "crash": "1@50",
        "sleep": "0.01,length=10",
        "options": {"tries": 8},
    }
    (_, straight), (_, host) = local_host(NOISY, **run), local_host(NOISY, **run)
    for _ in range(30):
        saved, (_, fresh) = host.save(), local_host(NOISY, **run)
        fresh.load(saved, host.round)
        for each in (straight, host := fresh):
            each.advance(11)
    assert host.method.progress(host.group, host.state)["finished"].sum() == 4
    assert np.array_equal(straight.factors().private, host.factors().private)


def test_the_same_bits_on_actors(ray):
    for defence in DEFENCES[::2]:
        run = {"record_every": 40, "secret_seed": 3, "loss": 0.1, "max_rounds": 600} | CHURN
        assert_identical(tree(defence, **run), tree(defence, actors=3, **run))


def test_the_summary_states_the_guarantee():
    privacy = tree(DEFENCES[2] + ",colluders=2,delta=1e-6", max_rounds=1).summary["privacy"]
    assert (privacy["epsilon"], privacy["delta"], privacy["colluders"]) == (
        pytest.approx(8),
        1e-6,
        2,
    )
    assert all(privacy[key] for key in ("unit", "trusted", "not_covered"))
    for method, defence, cause in (
        ("dec-tree", "dp:epsilon=1,unit=entry", "needs the public range"),
        ("dec-als", DEFENCES[2], "is for dec-tree"),
        ("dec-als", "secure-sum", "is for dec-tree"),
    ):
        with pytest.raises(decmc.InputError, match=cause):
            decmc.run(SMALL, method, defence=defence)
