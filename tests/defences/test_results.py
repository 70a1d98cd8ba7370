"""What a defended run says of itself, and which of its results may be shared."""

import shutil

import numpy as np
import pytest

import decmc
from decmc.defences.dp import private_als
from decmc.defences.dp.shared.programme import Programme
from decmc.problem.doubts import strays

DATA = decmc.load("synthetic:rows=30,cols=120,rank=2,fraction=0.6,noise=0.2").observations()
DATA = DATA.to_dense()
RUN = {"rank": 3, "agents": 4, "topology": "ring", "secret_seed": 1, "report": False}
METHODS = ["dec-tree", "dec-als"]


def private(method="dec-tree", epsilon=1, data=DATA, **keywords):
    return decmc.run(data, method, **RUN | {"defence": f"dp:epsilon={epsilon}"} | keywords)


@pytest.mark.parametrize(("epsilon", "rank"), [(0.1, 0), (30, 1), (1e4, 3)])
def test_the_rank_is_the_one_that_the_budget_carried(epsilon, rank, monkeypatch):
    chosen, fit = [], Programme.fit
    monkeypatch.setattr(Programme, "fit", lambda *a: chosen.append(a[1]["rank"]) or fit(*a))
    result = private(epsilon=epsilon)
    assert result.summary["rank"] == result.model.rank == chosen[-1] == rank
    assert result.summary["config"]["rank"] == 3


def test_a_model_of_rank_zero_is_saved_reported_and_built_on(tmp_path):
    private(epsilon=0.1, out=tmp_path, report=True)
    model = decmc.open_run(tmp_path).model
    assert model.rank == 0
    for axis, new in enumerate((DATA[:2], DATA[:, :2])):
        grown = model.fold_in(new, axis)
        assert tuple(map(len, grown.factors)) == grown.shape
        assert np.isfinite(grown.complete()).all()
    assert decmc.run(DATA, "als", init=model, max_rounds=2).summary["rank"] == 5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("owned", "public"), [("row", "column"), ("column", "row")])
def test_the_guarantee_names_the_line_that_an_agent_owns(method, owned, public):
    result = private(method, owners=f"{owned}s", record_messages=True, max_rounds=30)
    privacy = result.summary["privacy"]
    said = str(privacy), " ".join(decmc.audit(result).summary["headline"])
    assert owned in privacy["unit"] and f"holds which {owned}" in said[0]
    assert f"one {public}" not in said[0] + said[1] and f"each {public}" not in said[1]
    assert f"{owned}(s)" in said[1]


def test_the_bound_on_epsilon_names_it_too():
    run = {"owners": "rows", "defence": "dp:epsilon=1", "agents": 2, "runs": 10, "rounds": 2}
    found = decmc.estimate_epsilon(DATA[:4, :4], "dec-als", rank=1, **run)
    assert found["difference"] == "one row, replaced" and "one row" in found["defence"]["unit"]


@pytest.mark.parametrize("method", METHODS)
def test_dp_takes_limits_only_from_the_user(method):
    with pytest.raises(decmc.InputError, match="give a public range"):
        private(method, clip="observed")
    assert private(method, clip="-1,1", max_rounds=6).model.limits.tolist() == [[-1], [1]]
    (doubt,) = strays(private(method, max_rounds=6).model, np.array([0]), np.array([1e3]), "fills")
    assert doubt.endswith("run with --clip LOW,HIGH")


def test_a_stored_run_with_observed_limits_goes_on_with_a_warning(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(decmc.Notice, match="past the defence"):
        patch.setattr(decmc.DP, "hides_values", False)
        private(clip="observed", max_rounds=4, checkpoint_every=2, out=tmp_path)
    with pytest.warns(decmc.Notice, match="past the defence"):
        assert decmc.resume(tmp_path, max_rounds=6, report=False).summary["rounds"] == 6


@pytest.mark.parametrize("method", METHODS)
def test_the_public_factor_follows_from_the_releases_alone(method, monkeypatch, tmp_path):
    """The second run has other data, but is made to release what the first did."""
    monkeypatch.setattr("decmc.simulation.protection.run_key", lambda *_: 0)
    home, name = (Programme, "answer") if method == "dec-tree" else (private_als, "terms")
    said, honest = [], getattr(home, name)
    monkeypatch.setattr(home, name, lambda *given: said.append(honest(*given)) or said[-1])
    epsilon = 0.3 if method == "dec-tree" else 100
    private(method, epsilon, out=tmp_path)
    monkeypatch.setattr(home, name, lambda *_: said.pop(0))
    first, second = decmc.open_run(tmp_path).model, private(method, epsilon, DATA**2).model
    assert not np.allclose(first.copy_of(0), second.copy_of(0))
    assert np.array_equal(first.factors[0], second.factors[0])
    assert first.factors[0][:, 1:].any()


def test_an_older_run_of_dec_als_says_that_it_kept_no_released_factor(request, tmp_path):
    shutil.unpack_archive(request.config.rootpath / "tests/stored/format-2.zip", tmp_path)
    with pytest.warns(decmc.Notice, match="an agent's own fit"):
        decmc.open_run(tmp_path / "2-dp")


def test_an_older_model_loses_an_agents_own_offsets_on_opening(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("decmc.store.model_file._OPTIONAL", ())
        model = private(epsilon=0.3, out=tmp_path).model
    assert model.copy_of(0)[:, -1].any()
    assert np.array_equal(decmc.open_run(tmp_path).model.factors[0], model.factors[0])


def test_resuming_secure_sums_with_another_tolerance_says_what_differs(tmp_path):
    private(defence="secure-sum", max_rounds=4, checkpoint_every=2, out=tmp_path)
    with pytest.warns(decmc.Notice, match="another --tol"):
        decmc.resume(tmp_path, tol=1e-3, report=False)
