"""A sink, a server, and agents that own no data."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import decmc
from decmc.methods.base import DecentralizedMethod
from decmc.methods.table import METHODS, choose_method
from tests.support import SMALL, assert_identical, local_host, notices

DECENTRALIZED = [m for m in METHODS if isinstance(choose_method(m, {}), DecentralizedMethod)]
SERVER = {"topology": "server", "agents": 4}
FEW = pd.DataFrame(np.outer(np.arange(1.0, 9), [1, 2, 3]), columns=["b", "d", "e"])


@pytest.mark.parametrize("method", DECENTRALIZED)
def test_owners_that_meet_only_through_relays_fit_one_model(method):
    run = {"topology": "path", "agents": 4, "partition": np.arange(61) % 2 * 2, "tol": 1e-6}
    result, said = notices(decmc.run, SMALL, method, max_rounds=300, **run)
    assert "2 of the 4 agents own no columns" in said
    assert result.agents["owned"].tolist() == [31, 0, 30, 0]
    assert result.summary["relative_error"] < 0.5 and result.summary["parts"] == 1
    first, other = (np.linalg.qr(result.model.copy_of(agent)[:, :2])[0] for agent in (0, 2))
    assert np.linalg.norm(first - other @ other.T @ first) < 0.2


@pytest.mark.parametrize("method", ["dec-als", "dec-tree"])
def test_a_server_is_one_more_agent_and_survives_a_resume(method, tmp_path):
    whole, said = notices(decmc.run, SMALL, method, max_rounds=30, **SERVER)
    assert not said
    assert whole.agents["name"].tolist() == [*"0123", "server"]
    assert whole.agents["owned"].tolist() == [16, 15, 15, 15, 0]
    assert whole.agents["degree"].tolist() == [1, 1, 1, 1, 4]
    decmc.run(SMALL, method, max_rounds=2, out=tmp_path, checkpoint_every=2, report=False, **SERVER)
    assert_identical(whole, decmc.resume(tmp_path, max_rounds=30))
    assert_identical(whole, decmc.run(**whole.summary["config"]))
    assert decmc.open_run(tmp_path).model.copy_of(4).any()


def test_the_sink_is_the_root_or_is_called_ignored(cli):
    run = {"topology": nx.path_graph("abcde"), "max_rounds": 60}
    for sink, root in ((None, 2), ("e", 4), (0, 0)):
        assert set(decmc.run(SMALL, "dec-tree", sink=sink, **run).agents["root"]) == {root}
    for method in ("dec-sor", "als"):
        assert "has no tree; ignoring --sink" in notices(decmc.run, SMALL, method, sink=1, **run)[1]
    ran = cli("run", SMALL, "--method=dec-tree", "--sink=server")
    assert ran.status == 2 and "there is no agent 'server'" in ran.err


def test_a_users_graph_may_have_more_nodes_than_there_are_columns():
    def owners(**run):
        return local_host(FEW, method="dec-gs", rank=1, **run)[0].plan.owner.tolist()

    assert owners(topology=nx.path_graph("abcde")) == [1, 3, 4]
    assert owners(topology=nx.path_graph(5)) == owners(
        topology=nx.path_graph(5), partition="skewed"
    )
    dealt = owners(topology=nx.path_graph(50), partition="random")
    assert len(set(dealt)) == 3 and max(dealt) > 2
    assert owners(agents=6, partition={"b": 5, "d": 5, "e": 1}) == [5, 5, 1]
    with pytest.raises(decmc.InputError, match="more agents"):
        owners(topology="ring", agents=5)
    with pytest.raises(decmc.InputError, match="adds an agent named server"):
        owners(topology="server", partition=["a", "server", "a"])


def test_a_server_that_is_left_alone_has_not_converged():
    crashes = dict.fromkeys(range(4), "3-40")
    assert decmc.run(SMALL, "dec-sor", crash=crashes, **SERVER).summary["rounds"] > 40


def test_a_relay_does_not_count_towards_a_secure_sum():
    with pytest.raises(decmc.InputError, match="without data hide nothing"):
        decmc.run(SMALL, "dec-tree", topology="server", agents=2, defence="secure-sum")


def test_a_server_can_be_the_adversary_but_not_the_target():
    result = decmc.run(SMALL, "dec-sor", max_rounds=10, record_messages=True, **SERVER)
    assert decmc.audit(result, adversary="neighbour:server").summary["scored"]
    with pytest.raises(decmc.InputError, match="owns no data"):
        decmc.audit(result, target="server")


def test_the_alternatives_have_the_sink_as_their_centre():
    run = {"holdout": 0.2, "tol": 1e-3}
    found = decmc.alternatives(SMALL, "dec-sor", **SERVER, **run)
    assert found.summary["centre"] == "server"
    alone = found.agents[found.agents["approach"] == "alone"]
    assert alone["test_rmse"].isna().tolist() == [False] * 4 + [True]
    found, said = notices(decmc.alternatives, SMALL, "dec-sor", agents=3, sink=2, **run)
    assert (found.summary["centre"], "--sink" in said) == ("2", False)
