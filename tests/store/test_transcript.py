import numpy as np
import pytest

import decmc
from decmc.audits.run_audit import audit
from decmc.network.filters import recorder
from decmc.store.transcript import DELIVERED, LOST
from tests.audits.support import blocks_of, content, recorded, transcript_of
from tests.support import assert_identical, local_host

DATA = blocks_of(2)
ROUGH = {"loss": 0.2, "sleep": 0.1, "codec": "quantize:bits=6", "agents": 12, "topology": "ring"}


def assert_same_content(first, second):
    for ours, theirs in zip(content(first), content(second), strict=True):
        assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("duals", ["per-agent", "per-link"])
def test_it_holds_what_each_inbox_received(duals):
    keywords = {"method": "dec-sor", "options": {"duals": duals}, **ROUGH}
    result = recorded(DATA, **keywords)
    fates, message, values = content(result)
    setup, host = local_host(DATA, **keywords)
    back = setup.plan.network.reverse
    for t in range(25):
        host.advance(1)
        heard, slots, _ = host.channel.inbox
        arrived = fates[t] == DELIVERED
        assert np.array_equal(values[message[t, arrived]], heard[slots[back[arrived]]])
    assert np.array_equal(message >= 0, fates == DELIVERED)
    assert np.array_equal((fates == LOST).sum(axis=0), result.links["messages_lost"])
    assert np.array_equal((fates > 0).sum(axis=0), result.links["messages"])


def test_recording_changes_nothing():
    assert_identical(recorded(DATA, **ROUGH), decmc.run(DATA, "dec-sor", max_rounds=25, **ROUGH))


def test_it_streams_in_chunks(monkeypatch):
    whole = recorded(DATA, **ROUGH)
    monkeypatch.setattr(recorder, "_CHUNK_BYTES", 20_000)
    pieces = recorded(DATA, **ROUGH)
    assert len(list(pieces.folder.glob("transcript/rounds-*"))) > 5
    assert_same_content(whole, pieces)


def test_it_can_be_limited_to_links_and_rounds():
    whole = transcript_of(result := recorded(DATA, topology="ring"))
    limited = recorded(DATA, topology="ring", record_links="0-1,4-3", record_rounds="2-4,9,24-")
    part = transcript_of(limited)
    ends = zip(part.senders[part.recorded], part.receivers[part.recorded], strict=True)
    assert list(ends) == [(0, 1), (1, 0), (3, 4), (4, 3)]
    assert part.rounds.tolist() == [2, 3, 4, 9, 24, 25]
    assert np.array_equal(content(limited)[2], whole.read(part.recorded, part.rounds)[2])
    assert len(content(result)[2]) == 12 * 25


def test_rounds_recorded_twice_on_other_hosts_read_the_same(ray, tmp_path):
    keywords = {**ROUGH, "defence": "mask", "options": {"duals": "per-link"}}
    straight = recorded(DATA, **keywords)
    recorded(DATA, **keywords, actors=3, checkpoint_every=10, max_rounds=20, out=tmp_path / "a")
    longer = recorded(DATA, **keywords, max_rounds=40)
    for chunk in longer.folder.glob("transcript/rounds-*"):  # As a rolled-back course leaves it.
        (tmp_path / "a" / "transcript" / chunk.name).write_bytes(chunk.read_bytes())
    resumed = decmc.resume(tmp_path / "a", max_rounds=25, backend="local")
    assert_identical(straight, resumed)
    assert_same_content(straight, resumed)
    (tmp_path / "a" / "transcript" / chunk.name).unlink()
    assert_same_content(straight, resumed)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"record_links": "0-5", "topology": "ring"}, "not linked"),
        ({"record_links": "0"}, "write two agents"),
        ({"record_links": "0-99"}, "no agent"),
        ({"record_rounds": "5-2"}, "FIRST-LAST"),
        ({"record_rounds": "0"}, "count from 1"),
        ({"method": "cen-gs"}, "centralized"),
    ],
)
def test_bad_settings_are_refused(keywords, words):
    with pytest.raises(decmc.InputError, match=words):
        recorded(DATA, **keywords)


def test_limits_need_a_transcript():
    with pytest.raises(decmc.InputError, match="add --record-messages"):
        decmc.run(DATA, "dec-gs", record_rounds="1-5")


def test_damage_is_named():
    result = recorded(DATA)
    (chunk,) = result.folder.glob("transcript/rounds-*")
    chunk.write_bytes(chunk.read_bytes()[:500])
    with pytest.raises(decmc.InputError, match="damaged"):
        audit(result)
    chunk.unlink()
    with pytest.raises(decmc.InputError, match="round 1 is missing"):
        audit(result)
