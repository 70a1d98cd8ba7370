"""The survey of units, as a stage of a run whose method has no tree."""

from itertools import cycle

import numpy as np
import pytest

import decmc
from decmc.engine.checkpoints import Checkpoints
from decmc.engine.play import in_process
from decmc.engine.stage import Stage
from decmc.store.transcript import Transcript
from tests.simulation.test_scaling import LIKE, SEEN
from tests.support import assert_identical, hidden, local_host

RING = {"rank": 2, "agents": 6, "topology": "ring"}
COLUMNS = RING | {"method": "dec-als"}
ROWS = COLUMNS | {"owners": "rows"}
ASKED = ROWS | {"scale": "columns"}
LOSSY = {"loss": 0.2, "sleep": 0.1, "codec": "quantize:bits=4"}
# The hub comes back when each of the others has units of its own.
APART = {"topology": "star", "agents": 6, "crash": "0@1-300"}


def held(cluster):
    """Each agent's estimate and bill, and the round in which it took its units."""
    found = {}
    for host in cluster.hosts:
        factors, scaled = host.factors(), host.holdings(False).details["scaled_in"]
        bills = [stage.billed()[0]["bytes_unicast"] for stage in host.stages.values()]
        for at, agent in enumerate(host.group.agents):
            own = factors.public[at], factors.private[host.group.owner == at]
            found[agent] = scaled[at], np.sum(bills, axis=0)[at], *(each.tobytes() for each in own)
    return found


@pytest.mark.parametrize(
    "run",
    [
        COLUMNS | {"liars": "1,", "lie": "hidden"},
        COLUMNS | {"crash": "2@3-40", "delay": 2},
        ROWS | LOSSY,
        ROWS | {"topology": "server", "agents": 5},
        ASKED | {"method": "dec-track", "outage": "0.3,length=10"},
        ASKED | {"method": "dec-sor"} | APART,
        ASKED | {"method": "dgd", "sink": 3, "crash": "0@14-30"},
        ASKED | {"method": "gossip-mf", "liars": "1,"} | LOSSY,
    ],
    ids=lambda run: "-".join(map(str, run.values())),
)
def test_placement_and_resuming_change_no_bit(run, tmp_path):
    plan, expected, last = local_host(SEEN, **run)[0].plan, [None], 400
    with in_process(plan) as whole:
        for _ in whole.rounds(last):
            expected.append(held(whole))
            began = [each[0] for each in expected[-1].values()]
            if all(began) and whole.run.round > max(began) + 8:
                break
    last = whole.run.round
    assert all(began)
    with in_process(plan) as at_once:
        at_once.call("advance", last, False)
        assert held(at_once) == expected[last]
    stops = {3, 9, last} | {t + k for t in (min(began), max(began)) for k in (-3, -2, -1, 0, 2)}
    placements = cycle([np.array([0, 0, 0, 1, 2, 2]), None, np.array([1, 0, 1, 0, 0, 0])])
    checkpoints = Checkpoints(tmp_path, "inputs", plan)
    for stop, placement in zip(sorted(stops), placements, strict=False):
        with in_process(plan, 1, placement) as cluster:
            cluster.run = checkpoints.restore(cluster)[0]
            list(cluster.rounds(stop))
            assert held(cluster) == expected[stop], stop
            checkpoints.write(cluster, cluster.run)


@pytest.mark.parametrize(
    "run", [COLUMNS, ROWS | {"loss": 0.1}, ASKED, ASKED | {"method": "gossip-mf"}], ids=str
)
def test_a_transcript_has_every_byte_and_changes_nothing(run):
    run = run | {"max_rounds": 90}
    result = decmc.run(SEEN, record_messages=True, **run)
    assert_identical(result, decmc.run(SEEN, **run))
    assert result.summary["scaled_from_round"] > 0
    sizes, home = {}, result.folder / "transcript"
    for folder in (each.parent for each in home.rglob("public.json")):
        transcript = Transcript.open(folder, 90)
        if transcript.public.get("packets"):
            sizes[folder.name] = sum(sent.size for sent in transcript.packets())
        else:
            fates, _, values = transcript.read(transcript.recorded, transcript.rounds)
            sizes[folder.name] = np.count_nonzero(fates) * values[0].nbytes
    assert sizes.keys() == {"transcript", "survey", *["standardized"] * ("scale" not in run)}
    assert all(sizes.values())
    assert sum(sizes.values()) == result.summary["bytes_unicast"]


@pytest.mark.parametrize(("data", "run"), [(hidden(LIKE, 0.2), COLUMNS), (SEEN, ROWS)])
def test_rounds_are_compiled_while_no_survey_is_under_way(data, run, monkeypatch):
    host, stepped, step = local_host(data, **run)[1], set(), Stage.step
    monkeypatch.setattr(
        Stage, "step", lambda s, interior: (stepped.add(host.round), step(s, interior))
    )
    host.advance(300, False)
    assert max(stepped) < (50 if data is SEEN else 2)
    assert len(host.stages) == (3 if data is SEEN else 1)


@pytest.mark.parametrize("method", ["dec-als", "dec-tree"])
def test_a_lie_reaches_the_tallies(method):
    """Only tables with four columns are falsified, and at rank 1 these are the tallies."""

    def shifted(values, liar):
        return values * [1, 2, 1, 1] if values.shape == (12, 4) else values

    def levels(lie):
        run = ASKED | {"method": method, "rank": 1, "liars": "1,", "lie": lie, "sink": 0}
        result = decmc.run(SEEN, record_messages=True, **run)
        folder = result.folder / "transcript" / ("survey" if method == "dec-als" else "")
        packets = Transcript.open(folder, result.summary["rounds"]).packets()
        return next(sent.parts["units"][0] for sent in packets if "units" in sent.parts)

    np.testing.assert_allclose(levels("scale:size=1"), np.nanmean(SEEN, axis=0), rtol=1e-12)
    assert (levels(shifted) / np.nanmean(SEEN, axis=0) > 1.1).all()


@pytest.mark.parametrize("lie", ["scale:size=1e300", "poison:size=1e200", lambda v, _: v * np.nan])
@pytest.mark.parametrize("run", [COLUMNS, ROWS, ASKED | {"method": "dec-sor"}], ids=str)
def test_no_lie_crashes_a_run(run, lie):
    result = decmc.run(SEEN, liars="1,", lie=lie, max_rounds=60, **run)
    assert result.model.diverged or np.isfinite(result.model.complete()).all()


def test_parts_that_ended_with_different_units_say_so():
    summary = decmc.run(SEEN, max_rounds=320, **ASKED | APART).summary
    assert (summary["parts"], "5 different sets of units" in summary["doubts"][0]) == (1, True)
    late = decmc.run(SEEN, max_rounds=320, crash="0@1-300", **ASKED).summary
    assert late["scaled_from_round"] >= 300 and "units" not in str(late["doubts"])


def test_the_sink_roots_a_survey():
    result = decmc.run(SEEN, sink=4, max_rounds=40, record_messages=True, **ASKED)
    packets = Transcript.open(result.folder / "transcript" / "survey", 40).packets()
    assert next(sent.sender for sent in packets if "units" in sent.parts) == 4
