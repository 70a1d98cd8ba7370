"""The tap that records what goes over each link."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from decmc.network.link.channel import Channel, Filter
from decmc.network.link.dense import DenseChannel
from decmc.problem.arrays import Ints
from decmc.store import transcript

_CHUNK_BYTES = 8 << 20


@dataclass(frozen=True, eq=False)
class Recording:
    """What to record and where: links by number, and spans (first, last) of rounds."""

    folder: Path
    links: Ints
    spans: tuple[tuple[int, int | None], ...]


class Recorder(Filter):
    """Records a host's outgoing links, since the sender's host decides their fate.

    A message is kept as the receivers decode it, once however many links deliver it.
    """

    def __init__(self, recording: Recording, links: Ints) -> None:
        self.recording, self._is_recorded = recording, np.isin(links, recording.links)
        self._links, self._has_form = links, False
        self._begin_chunk()

    def delivered(self, channel: Channel) -> None:
        round_ = channel.links.round
        if not (self._is_recorded.any() and transcript.is_within(round_, self.recording.spans)):
            return
        sent, packets = channel.sent()
        sent, packets = (each[self._is_recorded[sent["link"]]] for each in (sent, packets))
        arrived = sent["arrival"] > 0
        kept = np.unique(packets[arrived])
        numbers = np.where(arrived, len(self._messages) + kept.searchsorted(packets), -1)
        columns = self._links[sent["link"]], sent["size"], sent["arrival"], numbers
        self._rounds.append(round_)
        self._sent.append(np.column_stack([np.full(len(sent), round_), *columns]))
        self._messages += map(channel.decoded, kept.tolist())
        self._bytes += self._sent[-1].nbytes + sum(
            map(_size, self._messages[len(self._messages) - len(kept) :])
        )
        if self._bytes >= _CHUNK_BYTES:
            self.flush(channel)

    def flush(self, channel: Channel) -> None:
        folder, form = self.recording.folder, _form(channel)
        if not self._has_form:
            self._has_form = True
            transcript.write_form(folder, form)
        if self._rounds:
            covered = np.array(self._rounds), self._links[self._is_recorded]
            transcript.write_chunk(folder, form, *covered, np.vstack(self._sent), self._messages)
        self._begin_chunk()

    def _begin_chunk(self) -> None:
        self._rounds: list[int] = []
        self._sent: list[Ints] = []
        self._messages: list[Any] = []
        self._bytes = 0


def _form(channel: Channel) -> dict[str, Any]:
    """How messages are laid out, which only a host knows."""
    if not isinstance(channel, DenseChannel):
        return {"packets": True, "per_link": True}
    outbox = channel.outbox
    return {"per_link": bool(outbox.per_link), "header": outbox.header, "parts": outbox.parts}


def _size(message: Any) -> int:
    parts = [message] if isinstance(message, np.ndarray) else message.parts.values()
    return sum(part.nbytes for part in parts)
