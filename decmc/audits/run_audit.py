"""The privacy audits: attacks on a recorded run, and the exposure of a graph."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from decmc.audits import marks as scoring
from decmc.audits import wording
from decmc.audits.adversaries import Adversary, audible, network_of, view_of, widened
from decmc.audits.attacks import dispatch, own
from decmc.audits.attacks.estimate import Estimate
from decmc.audits.cards import audit_card
from decmc.audits.coalitions import exposed_on
from decmc.audits.find_truth import find_truth, overheard, with_keys
from decmc.audits.truth import Truth
from decmc.defences.base import in_input_terms
from decmc.engine.play import repeatable_arithmetic
from decmc.errors import require
from decmc.network.graph import Network
from decmc.problem.arrays import Bools, Ints
from decmc.simulation.result import Result
from decmc.store import run_folder
from decmc.store.array_file import write_arrays
from decmc.store.atomic import replacing, write_text
from decmc.store.transcript import Transcript

_MOST_GRAM_ROWS = 10_000
_MOST_HEARD = 30
_ROUNDS_OF_OTHERS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    """`summary` is what `audit.json` holds."""

    summary: dict[str, Any]
    _estimate: Estimate
    _marks: scoring.Marks | None
    _network: Network
    _links: Bools
    _sizes: Ints | None = None  # In a tree, of the smallest sum that has each agent.

    def __repr__(self) -> str:
        return f"Audit({' '.join(self.summary['headline'])})"

    def _repr_html_(self) -> str:
        return audit_card(self.summary)

    @property
    def estimate(self) -> dict[str, Any]:
        """The arrays of `estimate.npz`. They owe nothing to the true data."""
        names = {"gram": "gram_factor", "entries": "columns"}
        arrays: dict[str, Any] = {names.get(k, k): v for k, v in self._estimate.found.items()}
        arrays["rounds"] = self._estimate.rounds
        if (factor := arrays.get("gram_factor")) is not None and len(factor) <= _MOST_GRAM_ROWS:
            arrays["gram"] = factor @ factor.T
        return arrays

    def report(self) -> str:
        """The text of `report.html`."""
        from decmc.audits.audit_pages import audit_page  # It is slow to import.

        where = self._network, self._links, self._sizes
        return audit_page(self.summary, *where, self._estimate, self._marks)

    def save(self, folder: str | Path, *, force: bool = False) -> Path:
        """Write the three files. An earlier audit is replaced; any other report needs `force`."""
        folder = Path(folder)
        check_place(folder, "audit.json", force)
        with replacing(folder, ("audit.json", "estimate.npz", "report.html")) as staged:
            write_text(staged / "report.html", self.report())
            write_arrays(staged / "estimate.npz", self.estimate)
            write_text(staged / "audit.json", run_folder.to_json(self.summary) + "\n")
        return folder


def audit(
    run: str | Path | Result,
    adversary: str = "eavesdropper",
    target: Any = None,
    *,
    attack: Any = None,
    out: str | Path | None = None,
    force: bool = False,
) -> Audit:
    """Attack the recorded messages of a run, and score the attacks if its data is there.

    `adversary` is `eavesdropper`, `eavesdropper:A-B,C-D`, `neighbour:ID` or `coalition:ID,ID`.
    The default `target` is the first agent that is exposed to it, or else that it hears. An
    `attack` of your own takes the place of the built-in ones: a `decmc.Attack`, a function of the
    view, or `module:Name` for either.
    """
    chosen = None if attack is None else own.choose_attack(attack)
    if isinstance(run, Result):
        require(run.folder, "this run has no transcript; run it again with record_messages=True")
        require(not run.is_displaced, f"{run.folder} no longer holds this run; run it again")
        folder, summary = Path(run.folder or ""), run.summary
    else:
        folder, summary = Path(run), run_folder.read_summary(Path(run))
    require(
        not summary.get("scaled_from_round"),
        "this run started afresh once its agents had agreed on the columns' units, which the "
        "attacks cannot follow; record it with --scale none, or with --scale columns if the agents "
        "own columns",
    )
    if out is not None:
        check_place(Path(out), "audit.json", force)
    transcript = Transcript.open(folder / "transcript", summary["rounds"])
    network = network_of(transcript)
    who = Adversary.parse(adversary, network)
    if who.members:
        transcript = with_keys(transcript, summary)
    links = audible(transcript, who)
    trees = overheard(transcript, summary, who)
    sizes = trees.sizes() if trees else None
    exposed = exposed_on(network, links) if sizes is None else sizes == 1
    speakers = np.intersect1d(network.senders[links], transcript.owner)  # Relays have no data.
    heard = np.setdiff1d(speakers, who.members).tolist()
    if sizes is not None:
        heard.sort(key=lambda each: sizes[each] or np.inf)
    agent = _target(target, network, who, heard, exposed)
    require(agent in transcript.owner, f"agent {target} owns no data; choose another --target")

    early = replace(transcript, rounds=transcript.rounds[:_ROUNDS_OF_OTHERS])
    others = heard[:_MOST_HEARD] if who.members and not (trees or chosen) else []
    with repeatable_arithmetic():
        view = view_of(transcript, who, agent, trees)
        estimates = {each: dispatch.attack(view_of(early, who, each), True) for each in others}
        estimate = chosen(widened(view, transcript, who)) if chosen else dispatch.attack(view)
        estimates[agent] = estimate
        truth, marks, why = None, None, "no attack applies"
        if any(each.found for each in estimates.values()):
            wanted = {a: each.rounds for a, each in estimates.items() if each.found}
            truth, why = find_truth(run, summary, transcript, wanted)
        if truth and view.width * view.shape[0] > scoring.MOST_ENTRIES:
            why = "the block is too large to compare"
        elif truth:
            marks = scoring.score(estimate, truth, agent, who.members)

    def entry(each: int) -> dict[str, Any]:
        return {"agent": each, "name": network.names[each], "exposed": bool(exposed[each])}

    described = {
        "format": run_folder.FORMAT,
        "method": view.method,
        "owners": summary["config"]["owners"],
        "defence": in_input_terms(view.defence, summary["config"]["owners"] == "rows") or None,
        "attack": chosen.name if chosen else None,
        "adversary": {"description": who.description, "members": who.members},
        "target": {**entry(agent), "columns": view.width},
        "rounds": view.rounds[[0, -1]] if len(view.rounds) else None,
        "scored": marks is not None,
        "misfit": estimate.misfit,
        "findings": {name: _finding(name, estimate, marks, why) for name in estimate.attacks},
        "exposed": [network.names[each] for each in heard if exposed[each]],
        "heard": [{**entry(a), "error": _error(estimates[a], truth, a)} for a in others],
    }
    if trees:
        smallest = view.isolated and (view.isolated.closer or view.isolated)
        rare = np.isfinite(estimate.found.get("rare_entries", []))
        described["sum"] = {
            "agents": [network.names[a] for a in smallest.agents] if smallest else [],
            "source": smallest and smallest.source,
            "solved": rare.sum(),
        }
    described["headline"] = wording.headline(described)
    result = Audit(run_folder.plain(described), estimate, marks, network, links, sizes)
    if out is not None:
        result.save(out, force=force)
    return result


def default_folder(run: Path, adversary: str, summary: dict[str, Any]) -> Path:
    """A place inside the run that is this audit's own."""
    words = filter(None, (summary.get("attack"), adversary))
    name = "-by-".join(re.sub(r"[^\w-]+", "-", each)[:80] for each in words)
    return run / "audits" / f"{name}-on-{summary['target']['agent']}"


def check_place(folder: Path, own: str, force: bool) -> None:
    """An audit may replace its like, whose file is `own`, but never a run's report."""
    run_folder.check_writable(folder, force=True)
    require(
        not (folder / "summary.json").exists(),
        f"{folder} holds a run, whose report would be lost; choose another --out",
    )
    require(
        force or (folder / own).exists() or not (folder / "report.html").exists(),
        f"{folder} already holds another report; choose another --out or add --force",
    )


def _target(given: Any, network: Network, who: Adversary, heard: list[int], exposed: Bools) -> int:
    if given is None:
        require(
            heard, "the adversary hears no other agent with data; choose another, or a --target"
        )
        return max(heard, key=lambda agent: bool(exposed[agent]))
    agent = network.agent(given)
    require(agent not in who.members, f"agent {given} is the adversary; choose another --target")
    return agent


def _finding(
    name: str, estimate: Estimate, marks: scoring.Marks | None, why: str
) -> dict[str, Any]:
    score = marks.scores.get(name) if marks else None
    applies, reason = name in estimate.found, estimate.gaps.get(name, why)
    if marks and applies and not score:
        applies, reason = False, "all or none of them are observed, so there is nothing to find"
    finding = {
        "applies": applies,
        "reason": None if score else reason,
        **{key: getattr(score, key, None) for key in ("error", "baseline", "interval", "leaks")},
    }
    return finding | {"sentence": wording.sentence(name, finding)}


def _error(estimate: Estimate, truth: Truth | None, agent: int) -> float | None:
    if truth is None or "contributions" not in estimate.found:
        return None
    error = scoring.contribution_errors(estimate, truth, agent)[0]
    return error(np.arange(truth.plan.public.shape[0]))
