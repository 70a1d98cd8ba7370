"""The audits' findings, in plain sentences."""

from typing import Any

from decmc.errors import some

TITLES = {
    "contributions": "Contributions",
    "gram": "Gram matrix",
    "column_space": "Column space",
    "observed_rows": "Observed rows",
    "entries": "Values",
    "observed_entries": "Observed entries",
}
TREE_TITLES = TITLES | {"rare_entries": "Values in rare rows"}
_WHAT = {
    "contributions": "what the target fed into each round from its own data",
    "gram": "how the target's rows vary together (its Gram matrix)",
    "column_space": "the patterns that the target's columns are made of (its column space)",
    "observed_rows": "which rows the target has data in",
    "entries": "the target's own values, up to each column's sign, scale and order",
    "observed_entries": "which of the target's entries are filled in",
    "rare_entries": "the target's values in rows with few entries, up to each column's offset",
}
PICTURES = (
    "White marks a missing entry. Reconstructed values are put in the order, sign and scale of "
    "the true columns where those are known; the Gram matrix is shown as the attack found it."
)
EXPOSURE = (
    "An agent is exposed to whoever hears it and all its neighbours, since they can then redo its "
    "sums and see what its own data added. Not being exposed makes an attack inexact, not harmless."
)
SUMS = (
    "What leaves a set of agents up the tree, less what enters it, is the sum of their answers. "
    "The adversary can part two agents only if it hears any tree link between them, and holds any "
    "key that they share. Where agents drop out, two secure sums also differ by their answers. "
    "The attacks are made on the smallest such sum that has the target in it."
)
GUIDE = (
    "The attacks saw the recorded messages on the adversary's links and the public knowledge, and "
    "nothing else. The true data was used afterwards, to mark them.",
    "The best guess is what the adversary could say without listening to the target: from the "
    "factor that all agents share at the end, and from its own data. Only what an attack gains "
    "over it is leakage.",
    "An error of 0 is a perfect answer. For observed rows and entries, 0.5 is a coin toss; for "
    "the rest, 1 is no better than answering zero.",
    "An attack that fails shows only that this attack failed. decmc is a simulator, not a secure "
    "deployment.",
)


def verdict(finding: dict[str, Any]) -> str:
    if not finding["applies"]:
        return "does not apply"
    return {None: "not scored", True: "leaks", False: "no sure gain"}[finding["leaks"]]


def sentence(attack: str, finding: dict[str, Any]) -> str:
    what, error, baseline = _WHAT[attack], finding["error"], finding["baseline"]
    if not finding["applies"]:
        return f"No attack was made on {what}: {finding['reason']}."
    if error is None:
        return f"The adversary has an estimate of {what}; it is unmarked, as {finding['reason']}."
    figures = f"error {error:.2g}, against {baseline:.2g} for the best guess"
    if finding["leaks"]:
        how = "exactly" if error < 1e-4 else "closely" if error < 0.2 * baseline else "in part"
        return f"The adversary learns {how} {what} ({figures})."
    if baseline < 1e-4:
        return f"The shared factor alone already gives away {what} ({figures})."
    if error <= 0.9 * baseline:
        return f"The adversary beats guessing on {what} ({figures}), but that may be luck."
    return f"The adversary learns little or nothing new about {what} ({figures})."


def headline(audit: dict[str, Any]) -> list[str]:
    who, target, defence = audit["adversary"]["description"], audit["target"], audit["defence"]
    reach = "hears it and all its neighbours" if target["exposed"] else "cannot hear all around it"
    owned = audit["owners"].removesuffix("s")
    if "sum" in audit:
        reach = _reach_in_tree(audit)
    lines = [
        f"Agent {target['name']} holds {target['columns']} {owned}(s) in a run of "
        f"{audit['method']}. The adversary, {who}, {reach}."
    ]
    if audit.get("attack"):
        lines.append(f"The attack is {audit['attack']}; the built-in ones were not run.")
    marked = [each for each in audit["findings"].values() if each["error"] is not None]
    if marked:
        leaks = sum(each["leaks"] for each in marked)
        lines.append(f"{leaks} of the {len(marked)} attacks that could be marked beat guessing.")
    if "sum" in audit:
        lines += _on_sums(audit)
    elif defence and defence["defence"] == "dp":
        lines.append(
            f"The run was differentially private, with ε = {defence['epsilon']:.3g} and "
            f"δ = {defence['delta']:.3g} for each {owned}. A {owned}'s mean and scale are never "
            "sent, so the attacks are marked without them."
        )
    elif defence:
        allowed = "" if audit.get("attack") else ", and the attacks allow for them"
        lines.append(
            f"The run used masks{allowed}. A mask hides one fixed matrix; "
            "how the messages change from round to round is not hidden."
        )
    if owned == "row":
        lines.append("The findings are about the transpose, whose columns are the agents' rows.")
    return lines


def _reach_in_tree(audit: dict[str, Any]) -> str:
    count, source = len(audit["sum"]["agents"]), audit["sum"]["source"]
    if source == "difference":
        left = "the target's alone" if count == 1 else f"a sum over {count} agents"
        return f"subtracts sums from before and after agents dropped out, and is left with {left}"
    if source == "published":
        return f"hears what a root makes of a sum over the {count} agents that it could reach"
    if count == 1:
        return "can unmask its own answers" if audit["defence"] else "can read its own answers"
    if not audit["defence"]:
        return f"has its answers in a sum over {count} agents" if count else "has no sum with it"
    sums = f"sums over {count} agents" if count else "what the root makes of their sum"
    return f"sees only masked words and {sums}"


def _on_sums(audit: dict[str, Any]) -> list[str]:
    defence, members, lines = audit["defence"], len(audit["adversary"]["members"]), []
    if solved := audit["sum"]["solved"]:
        lines.append(f"It solves for {solved} of the target's entries, in rows with few entries.")
    if not defence:
        return lines
    size = "within" if members <= defence["colluders"] else "beyond"
    lines.append(
        f"The sums were made secure against {defence['colluders']} colluder(s). With {members} "
        f"agent(s), this adversary is {size} that."
    )
    if defence["epsilon"] is None:
        return [*lines, "No noise was added, so the sums themselves are not protected."]
    lines.append(
        f"The run claims ε = {defence['epsilon']:.3g} and δ = {defence['delta']:.3g}, for "
        f"{defence['neighbours']}."
    )
    if len(audit["sum"]["agents"]) == 1:
        lines.append("That does not hold here: only the target's own share of the noise is left.")
    return lines


def epsilon_sentences(audit: dict[str, Any]) -> list[str]:
    bound, claimed, runs = audit["lower_bound"], audit["claimed"], audit["runs"]
    if claimed is None:
        verdict = "No ε is claimed."
    elif audit["refuted"]:
        verdict = f"That refutes the claimed ε = {claimed:.3g}."
    else:
        verdict = f"The claimed ε = {claimed:.3g} is not refuted, which does not prove it."
    lines = [
        f"ε is at least {bound:.3g}, with {100 * audit['confidence']:g}% confidence, at "
        f"δ = {audit['delta']:.3g}. {verdict}",
        f"The data sets differ at agent {audit['target']}, in {audit['difference']}. The "
        f"adversary, {audit['adversary']['description']}, heard up to {audit['rounds']} rounds.",
        f"Its test fired in {audit['hits']} of {runs} runs on one data set, and in "
        f"{audit['false_alarms']} of {runs} on the other. So many runs can show an ε of at most "
        f"{audit['ceiling']:.3g}.",
    ]
    colluders = (audit["defence"] or {}).get("colluders")
    if colluders is not None and len(audit["adversary"]["members"]) > colluders:
        lines.append(f"The defence is for {colluders} colluder(s), and this adversary has more.")
    return lines


def exposed_to(entry: dict[str, Any]) -> str:
    return "; ".join(" + ".join(each) for each in entry["coalitions"])


def exposure_sentences(audit: dict[str, Any]) -> list[str]:
    lines, total = [], audit["agents"]
    for remedy in audit["remedies"]:
        size = remedy["against"]
        count = sum(len(each["coalitions"][0]) <= size for each in audit["exposed"])
        whom = "a single neighbour" if size == 1 else f"a coalition of up to {size}"
        lines.append(f"{count} of {total} agents are exposed to {whom}.")
        changes = [
            f"{verb} {len(edges)} link(s) ({some(map('-'.join, edges), 12)})"
            for verb, edges in (("adding", remedy["add"]), ("removing", remedy["remove"]))
            if edges
        ]
        left = len(remedy["still_exposed"])
        if changes and left < count:
            outcome = f"leave {left} of them" if left else "end that"
            text = " and ".join(changes)
            lines.append(f"{text[0].upper()}{text[1:]} would {outcome}.")
        elif count:
            lines.append("No change of links was found that would help.")
    return lines
