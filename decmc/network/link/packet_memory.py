"""The general channel's state, agent by agent, as a checkpoint holds it. See docs/run-folder.md.

Rows of a host's tables mean nothing to another host, so this names routes by their neighbours and
parts by their names. Any hosts can then share the agents out anew.
"""

from __future__ import annotations

import ast
from typing import TYPE_CHECKING, Any

import numpy as np

from decmc.network.link.batch import EXACT
from decmc.network.link.messages import (
    Packet,
    Whole,
    described,
    layout,
    read_message,
    write_packets,
)
from decmc.store import nested

if TYPE_CHECKING:
    from decmc.network.link.packets import PacketChannel

_ALL = "all"


def saved(channel: PacketChannel) -> Any:
    pool, routes = channel.pool, channel.routes
    neighbours, streams, receipts = routes.neighbours, pool["streams"], pool["receipts"]
    agents: list[dict[str, Any]] = [{"sender": None, "waiting": []} for _ in routes.agents]

    def sender(place: int) -> dict[str, Any]:
        blank: Any = {"streams": {}, "unacknowledged": {}, "last": {}, "unconfirmed": []}
        agents[place]["sender"] = agents[place]["sender"] or blank
        return agents[place]["sender"]

    keys = {}
    for number in np.flatnonzero(streams["seats"]).tolist():
        _, route, tag, shape, copy, count, first, seats, total, last, skipped, *_ = streams.item(
            number
        )
        seated = receipts[first : first + seats]
        own, to = sender(routes.owners[seated["link"][0]]), neighbours[seated["link"]].tolist()
        route = str(tuple(to)) if route else _ALL
        if tag:
            keys[number] = "{0} {2} {1}".format(route, *layout(tag, shape))
            had, ready = (dict(zip(to, seated[k].tolist(), strict=True)) for k in ("had", "ready"))
            own["streams"][keys[number]] = [
                pool["copies"][None, copy : copy + count],
                total,
                had,
                ready,
            ]
        else:
            own["last"][route] = [dict(read_message(pool, last).parts), skipped]
    for link in np.flatnonzero(misses := channel.layer.links["misses"]).tolist():
        sender(routes.owners[link])["unacknowledged"][int(neighbours[link])] = int(misses[link])
    packets = pool["packets"]
    for row in np.flatnonzero((packets["tries"] > 0) & (packets["sender"] >= 0)).tolist():
        packet = packets[row]
        sent = pool["transmissions"][packet["first"] : packet["last"]]
        to = neighbours[sent["link"][sent["arrival"] == 0]].tolist()
        parts = pool["parts"][packet["first_part"] : packet["last_part"]]
        parts = parts[parts["receipts"] >= 0]
        if (parts["receipts"] != streams["receipts"][parts["stream"]]).any():
            continue  # Its stream has begun anew, so it will not be sent again.
        listed = parts[["stream", "before", "after", "whole"]].tolist()
        differences = [(keys[stream], *rest) for stream, *rest in listed]
        message, size, tries = read_message(pool, row).saved(), packet["size"], packet["tries"]
        sender(packet["sender"])["unconfirmed"].append(
            [message, tuple(to), int(size), differences, int(tries)]
        )
    for link, row, arrival, _ in pool["letters"][pool["letters"]["arrival"] > 0].tolist():
        agents[routes.owners[link]]["waiting"].append([arrival, *read_message(pool, row).saved()])
    return nested.dump_each(agents)


def restore(channel: PacketChannel, agents: Any) -> None:
    """Into a channel that has sent nothing."""
    kept = [nested.load(each) for each in agents]
    for place, own in enumerate(kept):
        if own["sender"]:
            _restore_sender(channel, place, own["sender"])
    first, routes = channel.pool.count("packets"), channel.routes
    for place, own in enumerate(kept):
        for arrival, sender, *message in own["waiting"]:
            packet, links = (
                _add_packet(channel, place, (), sender, *message),
                routes.link_starts[place:],
            )
            link = links[0] + routes.neighbours[links[0] : links[1]].searchsorted(sender)
            channel.pool.add("transmissions", [(link, 0, 0, 0, arrival)])
            packet["sender"], packet["last"] = -1, packet["first"] + 1
    channel.post(first)


def _restore_sender(channel: PacketChannel, place: int, own: dict[str, Any]) -> None:
    pool, agent, numbers = channel.pool, int(channel.routes.agents[place]), {}
    for key, (copy, total, had, ready) in own["streams"].items():
        route, shape, name = _split(key)
        numbers[key] = pool.count("streams")
        stream, seated = _add_stream(channel, place, route, copy.ravel())
        stream["tag"], stream["shape"] = described(name, np.dtype(float), shape, EXACT)[0][:2]
        stream["total"], to = total, channel.routes.neighbours[seated["link"]].tolist()
        seated["had"] = seated["offered"] = [had.get(each, 0) for each in to]
        seated["ready"] = [ready.get(each, 0) for each in to]
    for route, (parts, skipped) in own["last"].items():
        stream, _ = _add_stream(channel, place, route, np.zeros(0))
        stream["last"], stream["skipped"] = pool.count("packets"), skipped
        _add_packet(channel, place, (), agent, 0, parts)
    misses = own["unacknowledged"]
    channel.layer.links["misses"][channel.links.links_to(place, tuple(misses))] = [*misses.values()]
    for message, to, size, differences, tries in own["unconfirmed"]:
        packet = _add_packet(channel, place, to, *message)
        packet["size"], packet["tries"], packet["insists"] = size, tries, 1
        sent, parts = (
            pool["transmissions"][packet["first"] :],
            pool["parts"][packet["first_part"] :],
        )
        sent["size"] = size
        for key, *counts in differences:
            part, stream = (
                parts[list(message[2]).index(_split(key)[2])],
                pool["streams"][numbers[key]],
            )
            part["stream"], part["receipts"] = numbers[key], stream["receipts"]
            part["before"], part["after"], part["whole"] = counts
            seated = pool["receipts"][stream["receipts"] :][: stream["seats"]]
            sent["seat"] = seated["link"].searchsorted(sent["link"])


def _split(key: str) -> tuple[str, tuple[int, ...], str]:
    """A stream's route, shape and name."""
    end = len(_ALL) if key.startswith(_ALL) else key.index(")") + 1
    shape, _, name = key[end + 1 :].partition(") ")
    return key[:end], ast.literal_eval(f"{shape})"), name


def _add_stream(channel: PacketChannel, place: int, route: str, copy: Any) -> tuple[Any, Any]:
    """Its row, and its receipts."""
    pool = channel.pool
    links = channel.links.links_to(place, None if route == _ALL else ast.literal_eval(route))
    key = 0 if route == _ALL else np.bitwise_xor.reduce(channel.ports["mark"][links], initial=1)
    where = pool.count("copies"), len(copy), pool.count("receipts"), len(links)
    pool.append("copies", len(copy))[:] = copy
    lane = 1 if channel.source.tables and len(links) > 1 else key
    fields = channel.routes.agents[place], lane, 0, 0, *where, 0, -1, 0, key, len(copy)
    stream = pool.add("streams", [fields])
    return stream[0], pool.add("receipts", [(0, 0, 0, link) for link in links])


def _add_packet(
    channel: PacketChannel, place: int, to: Any, agent: int, round_: int, parts: dict[str, Any]
) -> Any:
    """Its row. It holds parts that are already decoded, on the place's links to `to`."""
    pool, exact = channel.pool, {name: Whole(part, exact=True) for name, part in parts.items()}
    write_packets([Packet(place, to, exact, tries=0)], pool, channel.links)
    packet = pool["packets"][-1]
    packet["agent"], packet["round"] = agent, round_
    pool["parts"][["stream", "receipts"]][packet["first_part"] :] = -1
    return packet
