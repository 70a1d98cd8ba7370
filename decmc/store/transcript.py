"""The `transcript/` folder. docs/privacy.md describes its format."""

import hashlib
import json
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from decmc.errors import InputError, require
from decmc.problem.arrays import Floats, Ints
from decmc.store import nested
from decmc.store.array_file import write_arrays
from decmc.store.atomic import write_text
from decmc.store.earlier_passes import Passes
from decmc.store.run_folder import to_json

FORMAT = 3
NOTHING, DELIVERED, LOST = range(3)  # The fate of a link in a round.
_UNRECORDED = -1


def write_header(folder: Path, public: dict[str, Any], arrays: dict[str, Any]) -> None:
    """The public knowledge, and the arrays that describe the network."""
    write_arrays(folder / "network.npz", arrays)
    write_text(folder / "public.json", to_json({"format": FORMAT, **public}) + "\n")


def write_form(folder: Path, form: dict[str, Any]) -> None:
    """How messages are laid out."""
    write_text(folder / "messages.json", to_json(form) + "\n")


def write_chunk(
    folder: Path, form: dict[str, Any], rounds: Ints, links: Ints, sent: Ints, messages: list[Any]
) -> None:
    """A row of `sent` is a round, a link, its bytes, the round of arrival, and a message's number.

    The name follows from what is covered, so a repeated round replaces or joins its like.
    """
    if form.get("packets"):
        packed = nested.dump([(each.round, dict(each.parts)) for each in messages])
        arrays = {"sent": sent, "messages": np.frombuffer(packed, np.uint8)}
    else:
        shape, cells = (
            (len(rounds), len(links)),
            (rounds.searchsorted(sent[:, 0]), links.searchsorted(sent[:, 1])),
        )
        fates, arrivals = np.full(shape, NOTHING, np.int8), np.zeros(shape, np.int32)
        message = np.full(shape, -1, np.int32)
        fates[cells] = np.where(sent[:, 3], DELIVERED, LOST)
        arrivals[cells], message[cells] = sent[:, 3], sent[:, 4]
        values = np.reshape(messages, (len(messages), form["header"] + sum(form["parts"])))
        arrays = {"fates": fates, "message": message, "arrivals": arrivals, "values": values}
    share = hashlib.blake2b(links.astype(np.int64).tobytes(), digest_size=6).hexdigest()
    path = folder / f"rounds-{rounds[0]:07}-{rounds[-1]:07}-{share}.npz"
    write_arrays(path, {"rounds": rounds, "links": links, **arrays})


class Sent(NamedTuple):
    """A packet on a link. If it was lost, `arrival` is 0 and there are no `parts`."""

    round: int
    sender: int
    receiver: int
    size: int
    arrival: int
    parts: dict[str, Any]


@dataclass(frozen=True)
class Transcript:
    """What was recorded. Link `e` runs from `senders[e]` to `receivers[e]`.

    `keys` are the secrets from which the two ends of a link make their mask, if there is one.
    """

    folder: Path
    public: dict[str, Any]
    senders: Ints
    receivers: Ints
    recorded: Ints
    owner: Ints
    places: Floats
    keys: NDArray[np.uint64]
    rounds: Ints

    @classmethod
    def open(cls, folder: Path, last_round: int) -> Self:
        """Rounds after `last_round` are from a course of the run that was rolled back."""
        require(
            (folder / "public.json").is_file(),
            f"{folder.parent} has no transcript; run it again with --record-messages",
        )
        with _reading(folder):
            public = json.loads((folder / "public.json").read_text("utf-8"))
            require(public["format"] <= FORMAT, f"{folder} is from a newer decmc; upgrade")
            public |= json.loads((folder / "messages.json").read_text("utf-8"))
            rounds = np.flatnonzero(is_within(np.arange(last_round + 1), public["spans"]))
            with np.load(folder / "network.npz", allow_pickle=False) as arrays:
                return cls(folder, public, **arrays, rounds=rounds)

    def read(self, links: Ints, rounds: Ints) -> tuple[NDArray[np.int8], Ints, Floats]:
        """`fates`, `message` and `values` for these links and rounds, both in rising order.

        In `rounds[t]`, `links[e]` delivered `values[message[t, e]]`, or at −1 no dense message.
        The result does not depend on how the hosts shared the work, or repeated it.
        """
        fates = np.full((len(rounds), len(links)), _UNRECORDED, np.int8)
        message, pieces, count = np.full(fates.shape, -1), [], 0
        with _reading(self.folder):
            for chunk in self._chunks(rounds):
                _, at_t, from_t = np.intersect1d(rounds, chunk["rounds"], return_indices=True)
                _, at_e, from_e = np.intersect1d(links, chunk["links"], return_indices=True)
                if not (len(at_t) and len(at_e)):
                    continue
                here, there = np.ix_(at_t, at_e), np.ix_(from_t, from_e)
                if self.public.get("packets"):
                    fates[here] = NOTHING
                    continue
                fates[here], rows = chunk["fates"][there], chunk["message"][there]
                used = np.unique(rows[rows >= 0])
                message[here] = np.where(rows >= 0, count + np.searchsorted(used, rows), -1)
                pieces.append(chunk["values"][used])
                count += len(used)
        if (missing := (fates == _UNRECORDED).any(axis=1)).any():
            raise InputError(
                f"round {rounds[missing][0]} is missing from {self.folder}; run it again, on a "
                "cluster with --out on a disk that all nodes share"
            )
        values = np.concatenate(pieces) if pieces else np.zeros((0, 0))
        return fates, *self._in_order(links, message, values)

    def packets(self) -> list[Sent]:
        """All recorded packets, by round and link, and then in the order of sending."""
        self.read(self.recorded, self.rounds)  # It names a round that is missing.
        found: dict[tuple[int, int], list[Sent]] = {}
        with _reading(self.folder):
            for chunk in self._chunks(self.rounds):
                messages, own = nested.load(chunk["messages"].tobytes()), defaultdict(list)
                for round_, link, size, arrival, number in chunk["sent"].tolist():
                    ends = int(self.senders[link]), int(self.receivers[link])
                    parts = messages[number][1] if arrival else {}
                    own[round_, link].append(Sent(round_, *ends, size, arrival, parts))
                found |= own
        last = self.rounds.max(initial=0)
        packets = [sent for key in sorted(found) if key[0] <= last for sent in found[key]]
        if self.public["method"] != "dec-tree":
            return packets
        passes = Passes(has_masks=bool(self.public["defence"]))
        return [sent._replace(parts=passes.converted(*sent[:3], sent.parts)) for sent in packets]

    def _chunks(self, rounds: Ints) -> Iterator[Any]:
        for path in sorted(self.folder.glob("rounds-*.npz")):
            first, last = map(int, path.name.split("-")[1:3])
            if ((first <= rounds) & (rounds <= last)).any():
                with np.load(path, allow_pickle=False) as chunk:
                    yield chunk

    def _in_order(self, links: Ints, message: Ints, values: Floats) -> tuple[Ints, Floats]:
        """Number the messages by round, then by stream."""
        times, places = np.nonzero(message >= 0)
        streams = (links if self.public["per_link"] else self.senders[links])[places]
        _, first, number = np.unique(
            times * (len(self.senders) + 1) + streams, return_index=True, return_inverse=True
        )
        values = values[message[times[first], places[first]]]
        message[times, places] = number
        return message, values


def is_within(rounds: Any, spans: Any) -> Any:
    """Which rounds lie in one of the spans (first, last). A last of None has no end."""
    return np.any([(first <= rounds) & (rounds <= (last or rounds)) for first, last in spans], 0)


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"the transcript in {folder} is damaged ({error}); run it again") from None
