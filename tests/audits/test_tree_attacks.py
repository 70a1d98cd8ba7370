import itertools

import numpy as np
import pytest

import decmc
from decmc.audits.adversaries import Adversary, network_of
from decmc.audits.find_truth import overheard
from experiments.studies._ratings import synthetic_ratings
from tests.audits.support import errors, recorded, transcript_of

pytestmark = pytest.mark.filterwarnings("ignore:.*undetermined")

FAULTY = {"max_rounds": 750, "secret_seed": 1}


def ratings(rows, columns, fraction):
    random = np.random.default_rng(0)
    values = random.integers(1, 6, (rows, columns)).astype(float)
    return np.where(random.random(values.shape) < fraction, values, np.nan)


def ring(data, **keywords):
    """Its tree is 7 → 0 → 1 → 2 ← 3 ← 4 ← 5 ← 6."""
    keywords = {"topology": "ring", "rank": 3, "max_rounds": 110, "seed": 3} | keywords
    return recorded(data, "dec-tree", 8, **keywords)


def summed(audit):
    return sorted(map(int, audit.summary["sum"]["agents"]))


def test_plain_messages_give_away_a_leaf_and_whoever_is_heard_on_all_sides():
    data = ratings(30, 24, 0.5)
    run = ring(data, max_rounds=160, loss=0.1)
    for adversary, target in (("neighbour:5", 6), ("eavesdropper", 4)):
        audit = decmc.audit(run, adversary, target)
        assert summed(audit) == [target] and max(errors(audit).values()) < 1e-9
        assert np.allclose(audit.estimate["columns"], np.nan_to_num(data[:, 3 * target :][:, :3]))
    assert summed(decmc.audit(run, "neighbour:3", 4)) == [4, 5, 6]
    assert summed(decmc.audit(run, "eavesdropper:5-6", 4)) == []
    assert "Read alone (7)" in audit.report()


@pytest.mark.parametrize("defence", [None, "secure-sum:least=3"])
@pytest.mark.parametrize("links", [None, "0-1,1-2,2-3,4-5,5-6,6-7"], ids=["all", "some"])
def test_every_sum_that_an_audit_claims_under_churn_is_true(defence, links):
    """Its counts are those of its agents, and its first weights those of their columns."""
    data, claims = ratings(20, 16, 0.5), 0
    faults = {"sleep": "0.15,length=12", "loss": 0.2, "crash": "5@70-140", "options": {"tries": 8}}
    for seed in range(3):
        keywords = {"defence": defence, "record_links": links, "seed": seed, "max_rounds": 400}
        run = ring(data, **faults, **keywords, **({"secret_seed": 1} if defence else {}))
        transcript = transcript_of(run)
        for who in ("eavesdropper", "neighbour:2", "coalition:1,3,4,6"):
            heard = overheard(transcript, run.summary, Adversary.parse(who, network_of(transcript)))
            for tree, target in itertools.product(heard.trees, range(8)):
                if not (found := heard.sum_in(tree, target)):
                    continue
                seen = np.isfinite(data[:, np.isin(transcript.owner, found.agents)])
                assert np.array_equal(found.counts, seen.sum(axis=1))
                if found.start:
                    weights, claims = seen @ np.sum(found.start.factors**2, axis=1), claims + 1
                    assert np.allclose(found.start.weights, weights)
    assert claims


def test_a_run_that_stopped_by_itself_is_scored():
    run = recorded("synthetic:rows=20,cols=8,rank=1", "dec-tree", 4, None, topology="ring")
    assert run.summary["stop_reason"] == "converged"
    assert errors(decmc.audit(run))["entries"] < 1e-9


def test_the_summary_gives_the_offsets_of_a_block_with_crowded_rows():
    data = ratings(30, 32, 0.4)
    audit = decmc.audit(ring(data, rank=1), "eavesdropper", 6)
    rare = audit.estimate["rare_entries"]
    solved = np.isfinite(rare)
    assert 0 < solved.sum() < np.isfinite(data[:, 24:28]).sum()
    assert np.allclose(rare[solved], data[:, 24:28][solved])


def test_the_root_of_a_secure_sum_reads_rare_rows_and_a_larger_coalition_everything(tmp_path):
    data = ratings(120, 24, 0.15)
    run = ring(data, defence="secure-sum", secret_seed=1, out=tmp_path / "run", report=False)
    root = decmc.audit(run, "neighbour:2", 5)
    assert summed(root) == [0, 1, 3, 4, 5, 6, 7] and errors(root)["rare_entries"] < 1e-8
    rare = np.isfinite(np.delete(data, [6, 7, 8], axis=1)).sum(axis=1) <= 4
    assert root.summary["sum"]["solved"] == np.isfinite(data[rare, 15:18]).sum()
    assert root.summary["findings"]["rare_entries"]["leaks"]
    for adversary in ("neighbour:4", "eavesdropper"):
        findings = decmc.audit(run, adversary, 5).summary["findings"].values()
        assert all("sees only masked words" in each["sentence"] for each in findings)
    both = decmc.audit(run, "coalition:4,6", 5)
    assert summed(both) == [5] and errors(both)["entries"] < 1e-8
    (tmp_path / "run" / "secret.json").unlink()
    with pytest.warns(decmc.Notice, match="lacks its own masks"):
        assert summed(decmc.audit(tmp_path / "run", "coalition:4,6", 5)) == []


@pytest.mark.parametrize("fault", ["6@150", "6@150-620", "6@75"], ids=["crash", "back", "early"])
def test_an_eavesdropper_finds_the_rows_of_an_agent_that_drops_out(fault):
    run = ring(ratings(120, 48, 0.1), defence="secure-sum", crash=fault, **FAULTY)
    audit = decmc.audit(run, "eavesdropper")
    assert summed(audit) == [6] and audit.summary["findings"]["observed_rows"]["leaks"]
    assert "subtracts sums" in audit.summary["headline"][0]
    assert "only masked words" not in audit.report()


def test_a_root_of_both_trees_reads_the_values_of_an_agent_that_drops_out():
    data = ratings(120, 24, 0.3)
    run = ring(data, defence="secure-sum", crash="6@150", **FAULTY)
    audit = decmc.audit(run, "neighbour:2", 6)
    assert summed(audit) == [6] and errors(audit)["rare_entries"] < 0.02
    assert np.array_equal(audit.estimate["observed_rows"], np.isfinite(data[:, 18:21]).sum(axis=1))


def test_no_second_sum_is_made_if_the_least_size_is_everyone():
    run = ring(ratings(120, 48, 0.1), defence="secure-sum:least=8", crash="6@150", **FAULTY)
    assert summed(decmc.audit(run, "eavesdropper", 6)) == []


def test_the_sum_over_a_small_part_is_found():
    faults = {"crash": ["0@0", "4@0"], **FAULTY}
    run = ring(ratings(120, 48, 0.05), defence="secure-sum:least=3", **faults)
    audit = decmc.audit(run, "eavesdropper", 6)
    assert summed(audit) == [5, 6, 7] and audit.summary["findings"]["observed_rows"]["leaks"]


def test_more_colluders_need_more_keys():
    run = ring(ratings(20, 8, 0.5), defence="secure-sum:colluders=2", secret_seed=1)
    assert summed(decmc.audit(run, "coalition:4,6", 5)) == []
    assert errors(decmc.audit(run, "coalition:3,4,6,7", 5))["entries"] < 1e-8


def test_under_dp_a_larger_coalition_faces_only_the_targets_share_of_the_noise():
    data, defence = ratings(400, 8, 0.5), "dp:epsilon=10,unit=entry,low=1,high=5"
    run = ring(data, defence=defence, secret_seed=1)
    whole = run.summary["privacy"]["noise_multiplier"] / np.sqrt(0.2)  # The counts' share.
    allowed, larger = (decmc.audit(run, who, 5) for who in ("neighbour:4", "coalition:4,6"))
    for audit, deviation in ((allowed, whole), (larger, whole / np.sqrt(7))):
        counts = np.isfinite(data[:, summed(audit)]).sum(axis=1)
        assert np.std(audit.estimate["observed_rows"] - counts) == pytest.approx(deviation, 0.12)
    assert "only masked words and sums over 7 agents" in allowed.summary["headline"][0]
    assert errors(larger)["observed_rows"] < 0.1 < 0.3 < errors(allowed)["observed_rows"]
    assert larger.summary["findings"]["entries"]["leaks"]


def test_what_holds_of_everyone_is_no_leak():
    """The released counts say which films are popular, with or without the target."""
    data = synthetic_ratings(200, 150, seed=0)
    run = {"agents": 20, "defence": "dp:epsilon=1,unit=entry,low=1,high=5", "secret_seed": 3}
    result = decmc.run(data, "dec-tree", 2, record_messages=True, **run)
    root, leaf = result.agents["depth"].idxmin(), result.agents["depth"].idxmax()
    found = decmc.audit(result, f"neighbour:{root}", leaf).summary["findings"]["observed_rows"]
    assert found["error"] < 0.4
    assert not found["leaks"]
