"""`decmc methods`."""

from decmc.cli import console
from decmc.cli.flags import Json


def methods(json: Json = False) -> None:
    """List the methods, their options, and when to choose each."""
    from decmc.methods.base import DecentralizedMethod
    from decmc.methods.table import METHODS, choose_method, method_options

    listed = {}
    for name in METHODS:
        method = choose_method(name, {})
        listed[name] = {
            "decentralized": isinstance(method, DecentralizedMethod),
            "advice": method.advice,
            "options": method_options(method),
            "max_rounds": method.max_rounds,
            "tol": method.tol,
        }
    if json:
        console.print_json(listed)
        return
    for name, about in listed.items():
        kind = "decentralized" if about["decentralized"] else "centralized"
        options = " ".join(f"{key}={value}" for key, value in about["options"].items())  # type: ignore[attr-defined]
        print(f"{name} ({kind})\n    {about['advice']}\n    Options: {options or 'none'}")
    print("Set an option with --option KEY=VALUE.")
