"""Which settings reach which approach. One that cannot reach them all is announced."""

from collections.abc import Mapping
from typing import Any

from decmc.errors import notify
from decmc.methods.base import Method
from decmc.methods.dec_tree import DecTree
from decmc.methods.table import METHODS, choose_method, method_options
from decmc.simulation.link_conditions import CONDITION_SETTINGS
from decmc.simulation.settings import Settings
from decmc.simulation.setup import Setup
from decmc.specs import mention_unused

Options = Mapping[str, tuple[Any, Any]]
"""By name, the value that an option was given, and its default."""

_UNKNOWN = object()  # The default of an option of a user's method, which no other method shares.
_LIMITED = {
    "only the simulated runs meet {}; the others get an ideal network": CONDITION_SETTINGS,
    "only the simulated runs use {}; the others run in this process": (
        *("backend", "actors", "address", "checkpoint_every"),
    ),
    "only the method that you named has {}; the other approaches are not defended": (
        "defence",
        "secret_seed",
    ),
    "a comparison keeps no transcript; ignoring {}": (
        *("record_messages", "record_links", "record_rounds"),
    ),
    "agents alone have no model of the whole matrix, so they go without {}": ("init", "scores"),
}


def own_options(method: Method[Any], settings: Settings) -> Options:
    """The options of the method that is compared, where they are not its defaults."""
    if method.name not in METHODS:
        return {name: (value, _UNKNOWN) for name, value in settings.options.items()}
    defaults, given = method_options(choose_method(method.name, {})), method_options(method)
    pairs = {name: (value, defaults.get(name, _UNKNOWN)) for name, value in given.items()}
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}


def with_options(name: str, options: Options) -> Any:
    """A method with those options that it shares. One name with two defaults is two things."""
    own = method_options(choose_method(name, {}))
    shared = {k: value for k, (value, usual) in options.items() if k in own and own[k] == usual}
    return choose_method(name, shared)


def mention_differences(setup: Setup, options: Options, others: Mapping[str, Method[Any]]) -> None:
    """`others` are the methods of the other approaches."""
    settings = setup.settings
    if isinstance(choose_method(settings.method, settings.options), DecTree):
        others = {name: each for name, each in others.items() if name != DecTree.name}
    for reason, names in _LIMITED.items():
        mention_unused(settings, names, reason)
    unbounded = " and ".join(name for name in others if name != "collect")
    limits = ["max_rounds"] + ["tol"] * (settings.tol == 0)
    mention_unused(settings, limits, f"{unbounded} will run to the end, in spite of {{}}")
    for option, (value, _) in options.items():
        if without := [k for k, v in others.items() if method_options(v).get(option) != value]:
            notify(f"--option {option} does not reach {', '.join(without)}")
    if setup.plan.network.present or setup.plan.network.is_directed:
        notify("collecting and the counted tree get every link, both ways and in every round")
    if DecTree.name in others:
        mention_unused(settings, ["silence"], "dec-tree has no message to skip, in spite of {}")
    if setup.plan.network.losses:
        notify("only the simulated runs meet the losses of --trace")
    if unseen := len(setup.dataset.unseen.values):
        notify(f"{unseen} test entries lie outside the matrix and are left out of this comparison")
