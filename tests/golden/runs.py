"""Short runs of every method under faults and codecs, which a change of the engine must not alter.

python -m tests.golden.runs OUT.json    records them with whichever decmc is on the path
python -m tests.golden.runs A.json B.json    lists the runs whose bits differ

Bits are equal on one machine only, so the test keeps to `figures`.
"""

import hashlib
import json
import sys
import warnings
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd

import decmc
from tests.audits.support import transcript_of
from tests.network.protocols import Dated, Scripted

DATA = "synthetic:rows=18,cols=61,rank=3,fraction=0.7,noise=0.01"
FIGURES = (
    *("rounds", "messages", "messages_lost", "bytes_broadcast", "bytes_unicast"),
    *("overhead_unicast", "simulated_seconds", "joules", "train_rmse"),
)


@dataclass(frozen=True)
class Halves(decmc.Codec):
    """Its size depends on the numbers."""

    def encode(self, values):
        return values.astype(np.float16 if abs(values).max() < 1 else np.float32).tobytes()

    def decode(self, data, count):
        return np.frombuffer(data, np.float16 if len(data) == 2 * count else np.float32)


def echo(values, liar):
    return 0.5 * (
        values + liar.heard[liar.random.integers(len(liar.heard))] if liar.heard else 0 * values
    )


def _graphs(directed, count):
    graphs = [nx.gnp_random_graph(8, 0.3, 5 + k, directed) for k in range(count)]
    nx.add_cycle(graphs[0], range(8))
    return graphs if count > 1 else graphs[0]


_LOSSES = pd.DataFrame(
    [(t, a, (a + 1) % 8, (t + a) % 3 == 0) for t in range(1, 6) for a in range(8)],
    columns=["round", "sender", "receiver", "lost"],
)
_CLOCK = {
    "latency": 0.01,
    "bandwidth": 1e5,
    "jitter": 0.02,
    "packet_size": 50,
    "packet_overhead": 3,
}
METHODS = {
    **{name: {"method": name} for name in ("dec-gs", "dec-sor", "dec-als", "dec-track", "dgd")},
    **{name: {"method": name} for name in ("gradient-tracking", "riemannian-gossip", "gossip-mf")},
    "per-link": {"method": "dec-sor", "options": {"duals": "per-link"}},
    "sub-iterations": {"method": "dec-gs", "options": {"sub_iterations": 2}},
    "adaptive": {
        "method": "dec-track",
        "options": {"rank": "adaptive"},
        "rank": 5,
        "max_rounds": 120,
    },
    "mask": {"method": "dec-sor", "defence": "mask", "options": {"duals": "per-link"}},
    "dec-tree": {"method": "dec-tree", "options": {"tries": 8}, "max_rounds": 150},
    "secure-sum": {"method": "dec-tree", "defence": "secure-sum", "max_rounds": 80},
    "scripted": {"method": Scripted(3)},
    "dated": {"method": Dated()},
}
CONDITIONS = {
    "ideal": {},
    "float32": {"codec": "float32", **_CLOCK},
    "lossy": {"codec": "quantize:bits=4", "loss": 0.2},
    "bursts": {"codec": "quantize:bits=11", "loss": "0.4,length=5", "outage": 0.1, **_CLOCK},
    "churn": {"codec": "topk:fraction=0.5", "sleep": "0.15,length=3", "crash": ["1@4-19", "4@22"]},
    "plain churn": {"sleep": 0.2, "loss": 0.1, "crash": "2@9", "hardware": "wire", **_CLOCK},
    "late": {"codec": "quantize:bits=6", "delay": 3, "loss": 0.1, "sleep": 0.1},
    "plain late": {"delay": 2},
    "deadline": {"codec": "quantize:bits=3", "deadline": 0.1, "slow": "3:1e5", **_CLOCK},
    "silence": {"codec": "quantize:bits=8", "silence": "0.3,decay=0.99,patience=3", "loss": 0.1},
    "own codec": {"codec": Halves(), "loss": 0.2, "delay": 1},
    "changing": {"topology": _graphs(False, 3), "codec": "quantize:bits=5", "loss": 0.1},
    "directed": {"topology": _graphs(True, 1), "directed": True, "codec": "float32"},
    "trace": {"topology": "ring", "trace": _LOSSES, "codec": "quantize:bits=1"},
    "noise": {"liars": "1,5", "lie": "noise:size=0.1", "codec": "quantize:bits=8", "loss": 0.1},
    "hidden": {"liars": "2,3", "lie": "hidden", "sleep": 0.1, "delay": 1},
    "own lie": {"liars": "6,", "lie": echo, "silence": 0.01},
}


def run(method, condition, **more):
    """The result, or None where the method refuses these conditions."""
    usual = {"agents": 8, "topology": "regular:degree=3", "max_rounds": 40, "tol": 0, "seed": 2}
    usual |= {"record_every": 10, "threads": 1}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", decmc.Notice)
            return decmc.run(DATA, **usual | METHODS[method] | CONDITIONS[condition] | more)
    except decmc.InputError:
        return None


def figures(result):
    return result and [result.summary[name] for name in FIGURES]


def bits(result, recorded):
    """A digest of each thing that a run gives."""
    arrays = {"public": result.model.public, "private": result.model.private}
    for table in ("history", "agents", "links"):
        for name, column in getattr(result, table).items():
            if name != "seconds" and pd.api.types.is_numeric_dtype(column):
                arrays[f"{table}.{name}"] = column.to_numpy(float)
    transcript = transcript_of(recorded)
    if transcript.public.get("packets"):
        said = [
            (s[:5], [(k, v.dtype.str, v.shape, v.tobytes()) for k, v in s.parts.items()])
            for s in transcript.packets()
        ]
        arrays["transcript"] = np.frombuffer(repr(said).encode(), np.uint8)
    else:
        read = transcript.read(transcript.recorded, transcript.rounds)
        arrays |= {f"transcript.{k}": each for k, each in enumerate(read)}
    arrays["recorded"] = recorded.model.public
    return {k: hashlib.sha256(np.asarray(v).tobytes()).hexdigest()[:12] for k, v in arrays.items()}


def record(methods=METHODS):
    found = {}
    for method in methods:
        for condition in CONDITIONS:
            result = run(method, condition)
            digests = result and bits(result, run(method, condition, record_messages=True))
            found[f"{method}, {condition}"] = {"figures": figures(result), "bits": digests}
    return found


def differences(first, second):
    for name in first.keys() & second.keys():
        ours, theirs = first[name]["bits"] or {}, second[name]["bits"] or {}
        if unlike := [k for k in ours if ours[k] != theirs.get(k)] or (theirs and not ours):
            yield f"{name}: {unlike}"


if __name__ == "__main__":
    from pathlib import Path

    if len(paths := [*map(Path, sys.argv[1:])]) == 1:
        paths[0].write_text(json.dumps(record()))
    else:
        recorded = [json.loads(path.read_text()) for path in paths]
        print(*(lines := sorted(differences(*recorded))), sep="\n")
        print(f"{len(lines)} of {sum(bool(each['bits']) for each in recorded[0].values())} differ")
