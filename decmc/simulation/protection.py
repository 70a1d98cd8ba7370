"""From the privacy settings to a defence and its secret."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from decmc.defences.base import Defence, Defended
from decmc.defences.run_key import run_key
from decmc.defences.secret import REVISION, Secret
from decmc.engine.plan import Plan
from decmc.engine.stopping import Schedule
from decmc.errors import Notice, notify, require
from decmc.methods.base import DecentralizedMethod, Method
from decmc.problem.split import Source
from decmc.problem.synthetic import Synthetic
from decmc.simulation.answers import parse_clip
from decmc.simulation.dishonesty import recorded_lie
from decmc.simulation.settings import Settings
from decmc.store.secret_file import SECRET, read_secret, write_secret


@dataclass(frozen=True)
class Protection:
    """With `splits_by_entry`, no column has a say in what is held out of another.

    `begun` is the `config` with which a stored run began, and None for a new run.
    """

    defence: Defence | None
    secret: Secret
    splits_by_entry: bool = False
    begun: Mapping[str, Any] | None = None

    @classmethod
    def of(cls, settings: Settings, method: Method[Any]) -> Self:
        """The defence that the settings name, as yet without a secret."""
        require(
            isinstance(method, DecentralizedMethod)
            or not (settings.defence or settings.record_messages),
            f"{method.name} is centralized and sends no messages to record or to defend; "
            "choose a decentralized method",
        )
        require((settings.secret_seed or 0) >= 0, "secret_seed must be 0 or more")
        if settings.defence is None:
            if settings.secret_seed is not None:
                notify("--secret-seed seeds a defence, and this run has none; ignoring it")
            return cls(None, Secret(settings.seed))
        from decmc.defences.choice import choose_defence  # It loads the methods that are served.

        defence = choose_defence(settings.defence, method)
        return cls(defence, Secret(settings.seed), defence.splits_by_entry)

    def for_new_run(self, given: int | None, source: Source) -> Self:
        if self.defence is None or (given is None and isinstance(source, Synthetic)):
            return self
        seed = self.secret.seed
        return replace(self, secret=Secret.fresh(seed) if given is None else Secret(seed, given))

    def as_begun(self, run: Path, told: Mapping[str, Any], config: Mapping[str, Any]) -> Self:
        """That of the run in this folder, whose secret's description is in `told`.

        Format 1 recorded no `randomness`, and held out an exact count of entries under any defence.
        """
        return replace(
            self,
            secret=kept_secret(run, self.secret.seed, told),
            splits_by_entry=self.splits_by_entry and "randomness" in told,
            begun=config,
        )

    def applied(
        self, plan: Plan, schedule: Schedule, settings: Settings
    ) -> tuple[Self, Plan, Schedule]:
        """The plan with its method defended. A new run's secret gets its run key here."""
        if self.defence is None:
            return self, plan, schedule
        self._check_clip(settings)
        secret = self.secret
        method, limits = self.defence.protect(plan, schedule, settings, secret)
        if self.begun is not None:
            method = self._continued(method, plan, schedule, settings)
        elif secret.number is not None:
            secret = replace(secret, run_key=run_key(plan, self.defence, method.pace(limits)))
        method = replace(method, secret=secret)
        return replace(self, secret=secret), replace(plan, method=method), limits

    def keep_secret(self, folder: Path) -> None:
        if self.secret.number is not None:
            write_secret(folder, self.secret.number, run_key=self.secret.run_key)

    def _check_clip(self, settings: Settings) -> None:
        """The observed range is two of the agents' values, and no message carries it."""
        assert self.defence
        if parse_clip(settings.clip) != "observed":
            return
        leak = "--clip observed makes some agent's lowest and highest value everyone's limits"
        require(
            self.begun is not None or not self.defence.hides_values,
            f"{leak}, which {self.defence.name} must hide; give a public range, as --clip 1,5",
        )
        notify(f"{leak}, past the defence; do not share predictions that reach them")

    def _continued(
        self, asked: Defended[Any], plan: Plan, schedule: Schedule, settings: Settings
    ) -> Defended[Any]:
        """The method as it began, since a stored run's noise must not meet other values."""
        assert self.defence and self.begun is not None
        require(
            recorded_lie(settings.lie) == self.begun.get("lie"),
            "another lie would put other values under the noise and keys that this run has used; "
            f"resume with the lie that it began with, {self.begun.get('lie')}, or start anew",
        )
        if self.secret.revision < REVISION and self.secret.number is not None:
            notify(
                "this run goes on with the keys and noise that it began with, which any run of an "
                "earlier decmc with its secret and seed shares; a new run would give other bits"
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)  # They were given for `asked`.
            first = replace(settings, max_rounds=self.begun["max_rounds"])
            method, limits = self.defence.protect(plan, schedule, first, self.secret)
        if method.pace(limits) != method.pace(replace(limits, tol=self.begun["tol"])):
            notify(
                "with another --tol the result will differ from that of an unbroken run, and "
                "rounds that are played again may put other values under the same masks; do not "
                "share an earlier copy of the transcript together with this one"
            )
        if method.pace(limits) != asked.pace(limits):
            notify(
                f"the releases keep the pace that was set for {first.max_rounds} rounds, so the "
                f"result will differ from that of an unbroken run of {settings.max_rounds}"
            )
        return method


def kept_secret(run: Path, seed: int, told: Mapping[str, Any]) -> Secret:
    """The secret of a stored run, by its public description."""
    revision = told.get("revision", 1)
    require(revision <= REVISION, f"{run} is from a newer decmc; upgrade")
    if told.get("randomness") != "secret":
        return Secret(seed, revision=revision)
    number = read_secret(run)
    require(number is not None, f"{run / SECRET}, the defence's secret, is missing; restore it")
    return Secret(seed, number, read_secret(run, "run_key") if revision > 1 else None, revision)
