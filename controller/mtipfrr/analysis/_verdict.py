"""What the verifier reports."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Unprotectable:
    """A link, switch or group whose loss splits the network."""

    kind: str
    name: str
    reason: str


@dataclass(frozen=True)
class SharedPath:
    """The way of a share of one pair's traffic."""

    outcome: str
    path: tuple[str, ...]
    tags: tuple[int, ...]
    share: float


@dataclass(frozen=True)
class Miss:
    """One packet's way and outcome. `tags[i]` is its tag as it arrived at `path[i]`.

    If the plan splits, that way is one that fares worst, and `paths` has all of them, up to 256.
    """

    outcome: str
    failure: str
    source: str
    destination: str
    path: tuple[str, ...]
    tags: tuple[int, ...]
    paths: tuple[SharedPath, ...] = ()


@dataclass(frozen=True)
class Verdict:
    """Counts of (failure, source, destination) cases. A failure is a link, switch or group.

    A case is `recoverable` if a path remains, and then it is `delivered`, `dropped` or `looped`.
    It is `affected` if, besides, the packet's normal path meets the failure. Stretch is the cost
    of an affected packet's path over the cost of its normal path. Where entries split, a case has
    the worst outcome of any hash, and its costs are means; `max_stretch` takes the longest path.

    Every set of up to `tolerates` dead links is survived; no larger sets were tried than were asked
    for. `never_loops` is settled only for a plan that promises so.
    """

    failures: int
    recoverable: int
    delivered: int
    dropped: int
    looped: int
    looped_unrecoverable: int
    affected: int
    mean_stretch: float | None
    max_stretch: float | None
    misses: tuple[Miss, ...]
    unprotectable: tuple[Unprotectable, ...]
    groups: int = 0
    groups_missed: tuple[str, ...] = ()
    tolerates: int = 0
    never_loops: bool | None = None
    exhaustive: bool = True  # False if sets of failures were drawn at random
    tolerates_any: int = 0  # as `tolerates`, of links and switches; 0 if that was not asked

    @property
    def ok(self) -> bool:
        """Whether every recoverable packet arrives and no packet at all loops."""
        return not self.misses and self.never_loops is not False

    @property
    def coverage(self) -> float:
        """The share of affected packets that arrive."""
        return 1 - (self.dropped + self.looped) / self.affected if self.affected else 1.0


def in_words(gap: Unprotectable | Miss) -> str:
    if isinstance(gap, Unprotectable):
        return f"{gap.kind} {gap.name} is {gap.reason}"
    pair = f"from {gap.source} to {gap.destination}"
    return f"with {gap.failure} down, packets {pair} are {gap.outcome}"


def any_failures(count: int, or_switches: bool) -> str:
    if count == 1:
        return "any dead link or switch" if or_switches else "any dead link"
    return f"any {count} dead links or switches" if or_switches else f"any {count} dead links"


def proved_for(verdict: Verdict) -> str:
    """What a verdict that `tolerates` any dead link proves at best."""
    links = any_failures(verdict.tolerates, or_switches=False)
    if not verdict.tolerates_any:
        return links
    mixed = any_failures(verdict.tolerates_any, or_switches=True)
    return mixed if verdict.tolerates_any == verdict.tolerates else f"{links}; {mixed}"
