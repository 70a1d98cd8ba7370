import numpy as np
import pytest

import decmc
from decmc.comparisons.alternatives import alternatives, block_bytes
from tests.support import SMALL, hidden, notices

# Seven agents, each with 3 full columns of 16 rows.
FULL = "synthetic:rows=16,cols=21,rank=2,fraction=1"
FIXED = {"method": "dec-gs", "agents": 7, "max_rounds": 5, "tol": 0}
BLOCK, X, Y = 8 * 48 + 48 // 8, 8 * 16 * 2, 8 * 3 * 2
SUM = X + 8 * 3
ERRORS = ["train_rmse", "test_rmse", "relative_error"]
COSTS = ["rounds", "messages", "bytes_broadcast", "bytes_unicast", "busiest_bytes"]


def rows_of(*arguments, **keywords):
    return alternatives(*arguments, **keywords).table.set_index("approach")


def test_costs_on_a_star():
    table = rows_of(FULL, topology="star", **FIXED)
    wire = 6 * (BLOCK + X + Y)
    assert table.loc["collect", COSTS].tolist() == [2, 12, 6 * (BLOCK + Y) + X, wire, wire]
    wire = 5 * 6 * (SUM + X)
    assert table.loc["tree", COSTS].tolist() == [10, 60, 5 * (6 * SUM + X), wire, wire]
    assert table.loc["decentralized", COSTS].tolist() == [5, 60, 35 * X, 60 * X, 60 * X]
    assert table.loc["alone", COSTS].tolist() == [0] * 5
    assert table["busiest_agent"][:3].tolist() == ["0"] * 3


def test_costs_on_a_path():
    table = rows_of(FULL, topology="path", **FIXED)
    own = 2 * (1 + 2 + 3) * (BLOCK + Y)
    centre = 6 * (BLOCK + Y) + 2 * X
    assert table.loc["collect", COSTS].tolist() == [6, 12, own + 5 * X, own + 6 * X, centre]
    assert table.loc["collect", ["busiest_agent", "bytes_to_centre"]].tolist() == ["3", 12 * BLOCK]
    each = [6, 12, 6 * SUM + 5 * X, 6 * (SUM + X), 2 * (SUM + X)]
    assert table.loc["tree", COSTS].tolist() == [5 * cost for cost in each]

    from_the_end = rows_of(FULL, topology="path", centre=0, **FIXED).loc["collect"]
    assert from_the_end["rounds"] == 12 and from_the_end["busiest_agent"] == "1"
    assert from_the_end["bytes_unicast"] == 21 * (BLOCK + Y) + 6 * X


def test_a_sparse_block_lists_its_rows_and_a_dense_one_is_a_bitmap():
    sizes = block_bytes(1001, np.array([2, 2]), np.array([10, 1500]))
    assert sizes.tolist() == [10 * 12 + 2 * 4, 1500 * 8 + 251]


def test_what_the_tree_sums_is_enough_for_an_iteration():
    """An iteration of cen-gs from the agents' sums alone, with as many numbers as are billed."""
    source = decmc.Synthetic(9, 12, 2, seed=0)
    seen, mask = source.observations(), np.zeros((9, 12), bool)
    mask[seen.rows, seen.columns] = True
    before, after = (decmc.run(source, "cen-gs", max_rounds=t, tol=0).model for t in (3, 4))
    y = before.private
    z = np.where(mask, source.to_dense(), (y @ before.public[0]).T)
    blocks, upper = np.split(np.arange(12), 4), np.triu_indices(2)
    summed = sum(np.r_[(z[:, b] @ y[b]).ravel(), (y[b].T @ y[b])[upper]] for b in blocks)
    x = summed[:18].reshape(9, 2) @ np.linalg.inv(summed[18:][[[0, 1], [1, 2]]])
    ours = np.hstack([x @ np.linalg.pinv(x) @ z[:, b] for b in blocks])
    assert np.allclose(ours, (after.private @ after.public[0]).T)
    assert decmc.CenGS().summed_numbers(9, 2) == (summed.size, x.size)


def test_errors_are_those_of_the_runs_themselves():
    shared = {"holdout": 0.2, "max_rounds": 40, "seed": 3}
    table = rows_of(SMALL, "dec-sor", agents=4, **shared)
    for approach, run in (
        ("decentralized", decmc.run(SMALL, "dec-sor", agents=4, **shared)),
        ("collect", decmc.run(SMALL, "cen-sor", **shared)),
    ):
        for name in ("train_rmse", "test_rmse", "relative_error"):
            assert table.loc[approach, name] == pytest.approx(run.summary[name], rel=1e-9)


@pytest.mark.parametrize("owners", ["columns", "rows"])
def test_alone_is_each_block_completed_by_itself(owners):
    truth = decmc.Synthetic(12, 24, 2, seed=1).to_dense()
    data = np.where(np.random.default_rng(0).random(truth.shape) < 0.7, truth, np.nan)
    turn = np.transpose if owners == "rows" else np.asarray
    found = alternatives(turn(data), "dec-gs", 2, truth=turn(truth), agents=3, owners=owners)
    blocks = list(zip(np.hsplit(data, 3), np.hsplit(truth, 3), strict=True))
    runs = [decmc.run(part, "als", 2, truth=whole, record_every=10) for part, whole in blocks]
    errors = np.array([run.summary["relative_error"] for run in runs])
    alone = found.agents[found.agents["approach"] == "alone"]
    assert np.allclose(alone["relative_error"], errors)
    missed = errors * [np.linalg.norm(whole) for _, whole in blocks]
    pooled = np.linalg.norm(missed) / np.linalg.norm(truth)
    assert found.table["relative_error"].iloc[-1] == pytest.approx(pooled)


def test_agents_with_one_column_or_no_data_and_a_single_agent():
    data = decmc.Synthetic(10, 4, 2).to_dense()
    data[:, 0] = np.nan
    table = rows_of(data, "dec-gs", 2, holdout=0.2, central="als", max_rounds=10)
    assert np.isfinite(table["test_rmse"]).all()
    assert not rows_of(data, "dec-gs", 2, agents=1, max_rounds=10)["bytes_unicast"].any()


def test_the_command(cli):
    flags = ["--method", "dec-gs", "--agents", 7, "--topology", "star", "--max-rounds", 5]
    found = cli("alternatives", FULL, *flags, "--json").json
    assert (found["centre"], found["depth"]) == ("0", 1)
    assert found["approaches"][1]["bytes_to_centre"] == 6 * BLOCK
    assert f"{6 * BLOCK:,}" in cli("alternatives", FULL, *flags).out
    for wrong in (["--method", "cen-gs"], ["--central", "dec-gs"], ["--centre", "nobody"]):
        ran = cli("alternatives", FULL, *flags, *wrong)
        assert ran.status == 2 and len(ran.err.splitlines()) == 1


def test_dec_tree_is_simulated_on_the_same_network():
    shared = {"agents": 6, "topology": "ring", "codec": "quantize:bits=4", "loss": 0.1}
    row = rows_of(SMALL, "dec-sor", max_rounds=5, **shared).loc["dec-tree"]
    summary = decmc.run(SMALL, "dec-tree", **shared).summary
    for name in ("rounds", "bytes_broadcast", "bytes_unicast", "relative_error", "stop_reason"):
        assert row[name] == summary[name]


@pytest.fixture(scope="module")
def series():
    random = np.random.default_rng(0)
    whole = np.cumsum(random.normal(size=(80, 2)), axis=0) @ random.normal(size=(2, 9))
    whole += np.cumsum(random.normal(0, 0.2, whole.shape), axis=0)
    train = hidden(whole, 0.3)
    return train, {"test": np.where(np.isnan(train), whole, np.nan), "truth": whole, "tol": 1e-3}


@pytest.mark.parametrize(
    "given",
    [{"ordered": True}, {"clip": "-2,2"}, {"stop_below": 0.5}, {"options": {"robust": False}}],
    ids=str,
)
def test_the_centre_and_agents_alone_have_the_runs_settings(series, given):
    train, run = series[0], series[1] | given
    found = alternatives(train, "dec-als", 2, agents=3, scores="mae", max_rounds=100, **run)
    centre = decmc.run(train, "als", 2, scores="mae", max_rounds=100, **run).summary
    for approach in ("collect", "tree"):
        row = found.table.set_index("approach").loc[approach]
        assert row[["iterations", "mae"]].tolist() == [centre["rounds"], centre["scores"]["mae"]]
        assert row[ERRORS].tolist() == [centre[name] for name in ERRORS]
    block = run | {name: run[name][:, 3:6] for name in ("test", "truth")}
    own = decmc.run(train[:, 3:6], "als", 2, record_every=10, **block).summary
    alone = found.agents.set_index(["approach", "agent"]).loc["alone", "1"]
    assert alone[ERRORS].tolist() == pytest.approx([own[name] for name in ERRORS])


def test_order_helps_every_approach_where_agents_own_rows(series):
    run = {"agents": 2, "owners": "rows", **series[1]}
    plain, ordered = (rows_of(series[0], "dec-tree", 2, ordered=o, **run) for o in (False, True))
    assert (ordered["test_rmse"] < 0.9 * plain["test_rmse"]).all()
    with pytest.raises(decmc.InputError, match="--ordered is for als"):
        alternatives(series[0], "dec-tree", 2, ordered=True, central="cen-sor", **run)


@pytest.mark.parametrize("fault", [{"crash": "0@20"}, {"crash": "0@8"}, {"liars": "0,"}], ids=str)
def test_all_approaches_are_scored_on_the_same_entries(series, fault):
    """The crash in round 20 comes after the end of dec-als, and before that of dec-tree."""
    train, run = series[0], series[1] | {"max_rounds": 10}
    network = {"agents": 3, "topology": "complete", **fault}
    table, said = notices(rows_of, train, "dec-als", 2, **run, **network)
    assert "leave out the entries of 1 agent" in said
    for approach, method, more in (("decentralized", "dec-als", network), ("collect", "als", {})):
        filled = decmc.run(train, method, 2, **run, **more).model.complete()
        squares = [(filled - each) ** 2 for each in (train, run["test"], run["truth"])]
        expected = [np.nanmean(squares[0][:, 3:]), np.nanmean(squares[1][:, 3:])]
        expected += [squares[2][:, 3:].sum() / np.sum(run["truth"][:, 3:] ** 2)]
        expected += [np.nanmean(squares[1])]
        found = table.loc[approach, [*ERRORS, "test_rmse_all"]].tolist()
        assert found == pytest.approx(np.sqrt(expected))


def test_dec_tree_is_tested_on_the_entries_that_a_defence_held_out(series):
    run = {"agents": 3, "tol": 1e-3, "secret_seed": 1}
    private = {"method": "dec-als", "rank": 2, "holdout": 0.3, "defence": "dp:epsilon=4", **run}
    test = np.zeros(series[0].shape, bool)
    test[*decmc.run(series[0], **private).model.held_out] = True
    parts = [np.where(each, np.nan, series[0]) for each in (test, ~test)]
    plain = decmc.run(parts[0], "dec-tree", 2, test=parts[1], **run).summary
    assert rows_of(series[0], **private).loc["dec-tree", "test_rmse"] == plain["test_rmse"]
