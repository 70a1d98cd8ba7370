import networkx as nx
import numpy as np
import pytest

import decmc
from decmc.network.faults import Spells
from decmc.network.link.transmit import Chain, is_on
from examples.gossip_descent import GossipDescent
from tests.support import FIG1, SMALL, local_host, rounds_to

MESSAGE = 18 * 3 * 8
PER_LINK = {"duals": "per-link"}


def star(**keywords):
    keywords = {"method": "dec-gs", "topology": "star", "agents": 5, "max_rounds": 20} | keywords
    return decmc.run(SMALL, tol=0, **keywords)


def test_the_ledger_equals_the_closed_form():
    result = decmc.run(FIG1, "dec-sor", max_rounds=37, tol=0, record_every=1)
    rounds, links, message = result.history["round"], 2 * result.summary["edges"], 40 * 4 * 8
    assert result.history["bytes_broadcast"].equals(rounds * 50 * message)
    assert result.history["bytes_unicast"].equals(rounds * links * message)
    assert result.summary["messages"] == 37 * links
    assert result.agents["bytes_unicast"].equals(37 * message * result.agents["degree"])
    assert (result.links["bytes_unicast"] == 37 * message).all()


def test_messages_that_differ_by_neighbour_cannot_be_broadcast():
    summary = star(options=PER_LINK).summary
    assert summary["bytes_broadcast"] == summary["bytes_unicast"] == 20 * 8 * MESSAGE


def test_lost_messages_are_billed_and_packets_beside_them():
    summary = star(loss=0.5, packet_size=100, packet_overhead=7).summary
    assert summary["bytes_broadcast"] == 20 * 5 * MESSAGE
    assert summary["overhead_unicast"] == 20 * 8 * 5 * 7
    assert 50 < summary["messages_lost"] < 110


def test_clock_and_energy_follow_their_formulas():
    hardware = "radio,operations_per_second=1e30,joules_per_operation=0"
    summary = star(latency=0.25, bandwidth=8000, hardware=hardware).summary
    assert summary["simulated_seconds"] == pytest.approx(20 * (0.25 + MESSAGE / 1000))
    assert summary["joules"] == pytest.approx(20 * 8 * MESSAGE * (5 * 140e-9 + 8 * 50e-9))
    wired = star(hardware=hardware.replace("radio", "wire")).summary
    assert wired["joules"] == pytest.approx(20 * 8 * MESSAGE * 8 * 190e-9)


def test_the_slowest_sets_the_pace_unless_there_is_a_deadline():
    usual, slow = star(), star(slow="0:1000")
    assert slow.summary["simulated_seconds"] == pytest.approx(
        1000 * usual.summary["simulated_seconds"]
    )
    assert np.array_equal(slow.model.public, usual.model.public)
    step = slow.summary["simulated_seconds"] / 20
    hurried = star(slow="0:1000", deadline=step / 3.5)
    assert hurried.agents["bytes_broadcast"].tolist() == [5 * MESSAGE] + [20 * MESSAGE] * 4
    late = star(jitter=1.0, deadline=1.0, max_rounds=500).summary
    assert late["messages_lost"] / late["messages"] == pytest.approx(np.exp(-1), abs=0.03)


def test_links_take_their_speed_from_attributes_or_distance():
    graph = nx.path_graph(3)
    nx.set_edge_attributes(graph, {(0, 1): 0.1, (1, 2): 0.7}, "delay")
    nx.set_node_attributes(graph, 0.0, "latitude")
    nx.set_node_attributes(graph, {0: 0.0, 1: 90.0, 2: 91.0}, "longitude")
    for latency, seconds in (("delay", 0.7), ("distance", 10_007.5 / 200_000)):
        summary = star(topology=graph, agents=3, latency=latency).summary
        assert summary["simulated_seconds"] == pytest.approx(20 * seconds, rel=1e-3)
    with pytest.raises(decmc.InputError, match="attributes are: delay"):
        star(topology=graph, agents=3, bandwidth="speed")


@pytest.mark.parametrize(("spells", "length"), [(Spells(0.2), 1.25), (Spells(0.2, 6), 6)])
def test_faults_have_their_rate_and_length(spells, length):
    chain = Chain(5, spells.rate, spells.renewal)
    on = np.array([is_on(chain, 3, t) for t in range(30_000)])
    assert on.mean() == pytest.approx(0.2, abs=0.02)
    assert on.sum() / np.sum(on[1:] & ~on[:-1]) == pytest.approx(length, rel=0.1)


def test_rival_methods_meet_the_same_faults():
    faults = {"loss": 0.2, "outage": "0.1,length=4", "sleep": 0.1}
    first, second = star(**faults), star(method=GossipDescent(), **faults)
    assert first.links["messages_lost"].equals(second.links["messages_lost"])
    outage = star(outage=0.3).links.set_index(["sender", "receiver"])["messages_lost"]
    assert all(outage[0, leaf] == outage[leaf, 0] > 0 for leaf in range(1, 5))


@pytest.mark.parametrize("codec", ["float64", "quantize:bits=4"])
def test_a_link_holds_the_last_message_that_arrived(codec):
    _, host = local_host(
        SMALL, method="dec-gs", agents=6, loss="0.4,length=3", sleep=0.1, codec=codec
    )
    inbox, senders, sent = host.channel.inbox, host.routes.neighbours, {}
    for _ in range(40):
        host.advance(1)
        fates, _ = host.channel.sent()
        for link in host.routes.reverse[fates["link"][fates["arrival"] > 0]]:
            sent[link] = inbox.heard[senders[link]].copy()
            assert inbox.ages[link] == 0
        for link, message in sent.items():
            assert np.array_equal(inbox.heard[inbox.slots[link]], message)


def test_healing_a_lost_difference_is_paid_for():
    clean, lossy = (star(codec="quantize:bits=4", loss=p, max_rounds=400).summary for p in (0, 0.1))
    assert lossy["bytes_unicast"] / clean["bytes_unicast"] == pytest.approx(1 / 0.9, abs=0.03)


def test_silence_saves_messages_and_still_converges():
    quiet = decmc.run(FIG1, "dec-sor", silence="0.01,decay=0.99", max_rounds=1500).summary
    assert quiet["relative_error"] < 1e-6
    assert quiet["messages"] < 0.9 * quiet["rounds"] * 2 * quiet["edges"]


def test_the_per_link_form_survives_the_loss_that_stalls_the_published_one():
    clean, lossy = (decmc.run(FIG1, "dec-sor", options=PER_LINK, loss=p) for p in (0, 0.2))
    assert rounds_to(lossy, 1e-6) <= 1.5 * rounds_to(clean, 1e-6) < np.inf
    with pytest.warns(decmc.Notice, match="duals=per-link"):
        assert decmc.run(FIG1, "dec-sor", loss=0.2).summary["relative_error"] > 1e-3


@pytest.mark.parametrize("lag", [{"codec": "topk:fraction=0.1"}, {"silence": "0.001,decay=1"}])
def test_lagging_copies_are_warned_of_and_the_advice_works(lag):
    run = {"method": "dec-sor", "seed": 1, "max_rounds": 3000, **lag}
    with pytest.warns(decmc.Notice, match="duals=per-link"):
        assert decmc.run(FIG1, **run).summary["stop_reason"] == "max_rounds"
    assert decmc.run(FIG1, options=PER_LINK, **run).summary["relative_error"] < 1e-8


def test_survivors_finish_their_own_columns():
    crashes = [f"{agent}@30" for agent in (3, 11, 24, 37, 48)]
    result = decmc.run(FIG1, "dec-sor", options=PER_LINK, crash=[*crashes, "5@10-90"], sleep=0.05)
    assert result.summary["relative_error"] < 1e-6
    crashed = result.summary["crashed"]
    assert (len(crashed["agents"]), len(crashed["lost"]), crashed["split_at"]) == (5, 50, None)


def test_a_dead_network_is_warned_of_and_not_scored_as_perfect():
    with pytest.warns(decmc.Notice, match="no message can arrive"):
        star(method="dec-als", loss=1)
    assert star(crash=[f"{agent}@2" for agent in range(5)]).summary["relative_error"] > 0.1


def test_the_report_names_lost_columns_and_a_split():
    with pytest.warns(decmc.Notice, match="leave 4 separate parts"):
        page = star(crash="0@7", options=PER_LINK).report()
    assert "columns were lost, and are left out of the errors (13 in all): 0, 1, 2" in page
    assert "split in round 7, and ended in 4 part(s)" in page


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"loss": 1.5}, "loss: the probability"),
        ({"sleep": "0.5,length=1"}, "sleep: the mean length"),
        ({"crash": "9@3"}, "no agent '9'"),
        ({"crash": "3"}, "AGENT@ROUND"),
        ({"slow": "3"}, "AGENT:FACTOR"),
        ({"codec": "quantize:bits=17"}, "1 to 16"),
        ({"codec": "zip"}, "float64, float32"),
        ({"latency": -1}, "latency"),
        ({"bandwidth": 0}, "bandwidth"),
    ],
)
def test_bad_conditions_are_refused(keywords, cause):
    with pytest.raises(decmc.InputError, match=cause):
        star(**keywords)
