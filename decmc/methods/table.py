"""The table of method names. A method's module is imported when it is asked for."""

import importlib
from collections.abc import Mapping
from typing import Any

from decmc.errors import require, suggest
from decmc.methods.base import Method
from decmc.methods.own.adapter import PerAgent
from decmc.methods.own.addressing import Addressing
from decmc.methods.own.agent import AgentMethod, OwnMethod, Protocol
from decmc.methods.own.broadcasting import Broadcasting
from decmc.specs import build, options_of, require_in_range
from decmc.user_classes import load_named, require_complete

METHODS = {
    "dec-gs": "gauss_seidel.decentralized:DecGS",
    "dec-sor": "gauss_seidel.decentralized:DecSOR",
    "dec-als": "dec_als.method:DecALS",
    "dec-track": "dec_track.method:DecTrack",
    "dec-tree": "dec_tree:DecTree",
    "dgd": "rivals.dgd:DGD",
    "gradient-tracking": "rivals.gradient_tracking:GradientTracking",
    "riemannian-gossip": "rivals.riemannian_gossip:RiemannianGossip",
    "gossip-mf": "rivals.gossip_mf:GossipMF",
    "cen-gs": "gauss_seidel.centralized:CenGS",
    "cen-sor": "gauss_seidel.centralized:CenSOR",
    "lmafit": "gauss_seidel.lmafit:LMaFit",
    "als": "als.method:ALS",
    "rcd": "rcd.method:RCD",
    "sgd": "sgd.plain:SGD",
    "scaled-sgd": "sgd.scaled:ScaledSGD",
    "hm-irls": "hm_irls.method:HMIRLS",
    "adaptive-impute": "adaptive_impute.method:AdaptiveImpute",
}


def method_class(name: str) -> type:
    """The class for a name in the table, or for `module:Class`."""
    if name in METHODS:
        module, _, kind = METHODS[name].partition(":")
        return getattr(importlib.import_module(f"decmc.methods.{module}"), kind)
    require(":" in name, f"unknown method {name!r}; {suggest(name, [*METHODS, 'module:Class'])}")
    return load_named(name, OwnMethod, "method")


def choose_method(given: Any, options: Mapping[str, Any]) -> Method[Any]:
    """A method from its name, its class or an instance, with further options applied."""
    chosen: Any = method_class(given) if isinstance(given, str) else given
    kind = chosen if isinstance(chosen, type) else type(chosen)
    require(
        issubclass(kind, Method | AgentMethod | Protocol),
        f"{given!r} is not a method; your own subclasses decmc.AgentMethod or decmc.Protocol",
    )
    require_complete(kind)
    if chosen is kind or options:
        earlier = {} if chosen is kind else options_of(chosen)
        chosen = build(kind, {**earlier, **options}, getattr(kind, "name", kind.__name__))
    require_in_range(kind, options_of(chosen), getattr(kind, "name", kind.__name__))
    if isinstance(chosen, Method):
        return chosen
    return Addressing(chosen) if isinstance(chosen, Protocol) else Broadcasting(chosen)


def method_options(method: Method[Any]) -> dict[str, Any]:
    """The options with which `choose_method` builds this method again."""
    return options_of(method.method if isinstance(method, PerAgent) else method)
