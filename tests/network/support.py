"""The codecs, without a channel around them."""

import numpy as np

from decmc.network.codecs.coder import make_coder, wire_room
from decmc.network.link.batch import PART


def coded(codec, runs, copies, clips=False):
    """The bytes of a matrix's rows. Another coder must decode them to the same copies."""

    def coder(values, copies):
        part = np.zeros(1, PART)
        part["run"], part["count"], part["clips"] = runs.shape[1], runs.size, clips
        wire = np.empty(wire_room(codec, runs.size) + 8 * runs.size, np.uint8)
        return make_coder(codec, part, values.reshape(-1), copies.reshape(-1), wire)

    theirs = copies.copy()
    sender, receiver = coder(runs.copy(), copies), coder(np.zeros_like(runs), theirs)
    sender.encode(0, 1)
    sent = b"".join(sender.pack(np.array([0])))
    receiver.unpack(memoryview(sent))
    receiver.decode(0, 1)
    assert np.array_equal(theirs, copies, equal_nan=True)
    assert len(sent) == sender.arrays.parts["size"][0]
    return sent
