import pickle

import dp_accounting
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import decmc
from decmc.audits.run_audit import audit
from decmc.defences.dp import private_als as private
from decmc.defences.dp.accounting import epsilon_spent, noise_multiplier
from decmc.defences.dp.shared.noise import Terms
from tests.audits.support import blocks_of, content, errors, recorded
from tests.support import assert_identical, local_host

DATA = blocks_of(4)
NETWORK = {"agents": 12, "topology": "regular:degree=5"}


def noisy(data, epsilon, **keywords):
    keywords = {"max_rounds": 9, **keywords}
    return recorded(data, "dec-als", defence=f"dp:epsilon={epsilon}", rank=3, **keywords)


@pytest.mark.parametrize("spec", ["epsilon=1", "epsilon=10,delta=1e-7", "epsilon=0.3,releases=8"])
def test_epsilon_agrees_with_dp_accounting(spec):
    told = decmc.run(DATA, "dec-als", defence=f"dp:{spec}", max_rounds=8).summary["privacy"]
    accountant = dp_accounting.pld.PLDAccountant(value_discretization_interval=1e-3)
    accountant.compose(dp_accounting.GaussianDpEvent(told["noise_multiplier"]), told["releases"])
    assert told["epsilon"] == pytest.approx(accountant.get_epsilon(told["delta"]), rel=1e-3)
    assert told["epsilon"] == pytest.approx(float(spec.split(",")[0].partition("=")[2]))


@pytest.mark.parametrize("epsilon", [1e-6, 0.1, 1e3, 1e9])
def test_accounting_holds_at_the_extremes(epsilon):
    assert epsilon_spent(noise_multiplier(epsilon, 3, 1e-9), 3, 1e-9) == pytest.approx(
        epsilon, 1e-4
    )


@given(st.integers(0, 10**6), st.sampled_from([1e-200, 1e-9, 1.0, 1e90]), st.floats(0, 1))
def test_replacing_a_column_moves_the_statistic_by_at_most_the_sensitivity(seed, scale, missing):
    random = np.random.default_rng(seed)
    first = np.where(random.random((9, 4)) < missing, np.nan, random.standard_cauchy((9, 4)))
    second, basis = first.copy(), np.linalg.qr(random.standard_normal((9, 3))).Q.T
    other = np.where(random.random(9) < missing, np.nan, random.standard_normal(9))
    second[:, 1] = scale * (other if seed % 2 else -first[:, 1])
    ours, theirs = (
        private.statistic(decmc.Observations.from_dense(m), basis) for m in (first, second)
    )
    assert np.linalg.norm(ours - theirs) <= private.SENSITIVITY + 1e-12


def test_neighbouring_runs_differ_within_the_sensitivity_and_under_the_stated_noise(monkeypatch):
    monkeypatch.setattr("decmc.simulation.protection.run_key", lambda *_: 0)  # The same noise.
    first = decmc.load(DATA).observations().to_dense()
    second = first.copy()
    second[:, 5] *= -1e6
    matrices = first, second, first * np.nan_to_num(first * 0)
    runs = [noisy(matrix, 1, secret_seed=0) for matrix in matrices]
    ours, theirs, noise = (content(run)[2][:12] for run in runs)
    moved, told = np.linalg.norm(ours - theirs, axis=1), runs[0].summary["privacy"]
    assert np.flatnonzero(moved).tolist() == [1]
    assert 1 < moved[1] <= told["sensitivity"]
    standard = noise[:, private.HEADER :] / (told["noise_multiplier"] * told["sensitivity"])
    assert stats.kstest(standard.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(standard)[np.triu_indices(12, 1)]).max() < 0.4


def test_data_reaches_the_messages_through_the_counted_releases_alone(monkeypatch):
    calls = []

    def blank(block, basis):
        calls.append(block)
        return Terms(block.rows, np.zeros((len(block), len(basis) + 1)), block.shape[0])

    monkeypatch.setattr(private, "terms", blank)
    keywords = {"max_rounds": 60, "silence": 0.01, "tol": 0.9, "deadline": 1.0}
    runs = [noisy(data, 1, **keywords) for data in (DATA, blocks_of(4, fraction=0.3) + ",scale=9")]
    assert len(calls) == 2 * 12 * runs[0].summary["privacy"]["releases"]
    for ours, theirs in zip(*map(content, runs), strict=True):
        assert np.array_equal(ours, theirs)
    assert runs[0].history["simulated_seconds"].equals(runs[1].history["simulated_seconds"])


def test_the_last_bits_of_a_release_do_not_show_which_rows_are_observed():
    """A float sum of value and noise has coarser last bits than noise that is near zero alone."""
    full = np.random.default_rng(0).standard_normal((1000, 4))
    thin = full.copy()
    thin[2:, 0] = np.nan
    keywords = {"agents": 2, "topology": "path", "max_rounds": 3, "secret_seed": 0}
    for data in (full, thin):
        steps = np.ldexp(content(noisy(data, 1, **keywords))[2][:, private.HEADER :], 23)
        assert np.array_equal(steps, np.rint(steps))
        assert stats.chisquare(np.bincount(steps.astype(int).ravel() % 16)).pvalue > 1e-4


def test_each_release_has_fresh_noise():
    zeros = np.zeros((30, 12))
    values = content(noisy(zeros, 1, max_rounds=3, secret_seed=0))[2][::12, private.HEADER :]
    assert np.abs(np.corrcoef(values)[np.triu_indices(3, 1)]).max() < 0.4


def test_attacks_gain_nothing_at_epsilon_one_and_much_at_a_huge_one():
    def gains(epsilon, runs):
        audits = [audit(noisy(blocks_of(1), epsilon, seed=seed)) for seed in range(runs)]
        findings = [each.summary["findings"].values() for each in audits]
        return np.array([[each["baseline"] - each["error"] for each in run] for run in findings])

    small = gains(1, 12)
    assert (small.mean(axis=0) <= stats.t.ppf(0.975, 11) * stats.sem(small)).all()
    assert (gains(1e5, 3).mean(axis=0)[[0, 3, 4, 5]] > 0.1).all()


def test_less_noise_predicts_better_and_the_unit_does_not_matter():
    def rmse(epsilon, scale=1.0):
        data = f"synthetic:rows=20,cols=40,rank=2,fraction=0.9,condition=1,scale={scale}"
        keywords = {"defence": f"dp:epsilon={epsilon}", "agents": 20, "topology": "complete"}
        return decmc.run(data, "dec-als", holdout=0.2, **keywords).summary["test_rmse"] / scale

    assert rmse(1e4, 1e-6) == pytest.approx(rmse(1e4), 1e-6)
    assert rmse(1e4) < 0.6 * rmse(1)


@pytest.mark.parametrize("duals", ["per-agent", "per-link"])
def test_masks_cancel_and_their_keys_are_billed(duals):
    keywords = {**NETWORK, "options": {"duals": duals}, "max_rounds": 600, "tol": 0}
    plain, masked = (
        decmc.run(blocks_of(9), "dec-sor", defence=d, **keywords) for d in (None, "mask")
    )
    assert masked.summary["relative_error"] < 1e-6
    assert not np.allclose(masked.model.public, plain.model.public)
    extra = masked.summary["bytes_unicast"] - plain.summary["bytes_unicast"]
    assert extra == masked.summary["privacy"]["setup_bytes"] == 32 * 60


def test_per_link_masks_survive_loss():
    keywords = {"options": {"duals": "per-link"}, "loss": 0.2, "defence": "mask", **NETWORK}
    assert decmc.run(blocks_of(9), "dec-sor", **keywords).summary["relative_error"] < 1e-6


@pytest.mark.parametrize(("method", "defence"), [("dec-als", "dp:epsilon=50"), ("dec-gs", "mask")])
@pytest.mark.parametrize("stop", [4, 25])
def test_saving_and_loading_is_exact(method, defence, stop):
    keywords = {"method": method, "defence": defence, "max_rounds": 30, "sleep": 0.1, **NETWORK}
    (setup, straight), (_, resumed) = local_host(DATA, **keywords), local_host(DATA, **keywords)
    assert pickle.loads(pickle.dumps(setup.plan.method)) == setup.plan.method
    straight.advance(stop)
    resumed.load(straight.save(), stop)
    resumed.reconnect()
    for host in (straight, resumed):
        host.advance(40 - stop)
    assert np.array_equal(straight.factors().private, resumed.factors().private)


def test_resuming_further_spends_no_more(tmp_path):
    first = noisy(DATA, 1e5, checkpoint_every=3, out=tmp_path, report=False)
    longer = decmc.resume(tmp_path, max_rounds=50, report=False)
    assert longer.summary["bytes_unicast"] == first.summary["bytes_unicast"]
    assert longer.summary["privacy"] == first.summary["privacy"]
    assert errors(audit(longer))["contributions"] < 0.3


def test_the_noise_is_repeatable():
    assert_identical(noisy(DATA, 5), noisy(DATA, 5, threads=2))


@pytest.mark.parametrize(
    ("method", "defence", "words"),
    [
        ("dec-sor", "dp:epsilon=1", "dp is for dec-als"),
        ("dec-als", "mask", "cannot hide"),
        ("examples.gossip_descent:GossipDescent", "mask", "for dec-gs and dec-sor"),
        ("cen-gs", "mask", "centralized"),
        ("dec-als", "dp", "needs a value for epsilon"),
        ("dec-als", "dp:epsilon=0", "epsilon must"),
        ("dec-als", "dp:epsilon=1,delta=1", "delta must"),
        ("dec-gs", "mask:scale=0", "scale must"),
        ("dec-gs", "cloak", "choose from dp, mask"),
    ],
)
def test_other_combinations_are_refused(method, defence, words):
    with pytest.raises(decmc.InputError, match=words):
        decmc.run(DATA, method, defence=defence)
