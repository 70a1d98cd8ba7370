"""Try to take the noise off a `dp` run's first release with what its folder makes public.

    python -m experiments.checks.public_seed

Twenty agents own a column each, at ε = 1. The attack gets the folder without `secret.json`,
`model.npz` and `checkpoints/`. Errors are those of the centred, normalized columns: guessing
zeros gives 1, and a random direction about 1.41.
"""

import json
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np

import decmc
from decmc.defences.dp.private_als import HEADER
from decmc.defences.dp.shared.noise import Grid, discrete_gaussian
from decmc.defences.secret import Secret
from decmc.problem.arrays import Floats
from decmc.simulation.protection import kept_secret
from decmc.store.secret_file import SECRET
from decmc.store.transcript import Transcript

ROWS, AGENTS = 30, 20


def columns_from(folder: Path, secret: Secret | None) -> Floats:
    """Each agent's column, from its first message less the noise that this secret would give."""
    transcript = Transcript.open(folder / "transcript", 1)
    sent = transcript.read(transcript.recorded, transcript.rounds)[2][:, HEADER:]
    released, told = sent[:, :ROWS], transcript.public["defence"]
    grid = Grid.binary(told["noise_multiplier"] * told["sensitivity"], AGENTS, 1.0)
    for agent in range(AGENTS) if secret else ():
        assert secret
        random = secret.stream("private noise", agent, 0)
        noise = discrete_gaussian(grid.deviation, sent.shape[1], random).reshape(ROWS, -1)
        released[agent] -= grid.decode(noise[:, 0])
    return _units(released.T)


def measure(place: Path, seed: int) -> dict[str, float]:
    """The mean error over the agents, for each guess at the secret."""
    data = np.random.default_rng(seed).standard_normal((ROWS, AGENTS))
    np.savetxt(place / "data.csv", data, delimiter=",")
    run, shared = place / f"run-{seed}", place / f"shared-{seed}"
    decmc.run(
        place / "data.csv",
        defence="dp:epsilon=1",
        agents=AGENTS,
        topology="ring",
        seed=seed,
        max_rounds=3,
        record_messages=True,
        checkpoint_every=3,
        out=run,
        report=False,
    )
    shutil.copytree(run, shared, ignore=shutil.ignore_patterns(SECRET, "model.npz", "checkpoints"))
    summary = json.loads((shared / "summary.json").read_text())
    public, true = summary["config"]["seed"], kept_secret(run, seed, summary["privacy"])
    guesses = {
        "no guess": None,
        "the public seed's stream": Secret(public),
        "the public seed as the secret": Secret(public, public, true.run_key),
        "the true secret": true,
    }
    truth = _units(data - data.mean(axis=0))
    return {
        name: float(np.linalg.norm(columns_from(shared, guess) - truth, axis=0).mean())
        for name, guess in guesses.items()
    }


def _units(columns: Floats) -> Floats:
    return columns / np.linalg.norm(columns, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", decmc.Notice)
    with tempfile.TemporaryDirectory() as name:
        runs = [measure(Path(name), seed) for seed in range(20)]
    for guess in runs[0]:
        errors = [each[guess] for each in runs]
        margin = 2.093 * np.std(errors, ddof=1) / np.sqrt(len(errors))  # Student's 95%.
        print(f"{guess}: {np.mean(errors):.3g} ± {margin:.1g}")
