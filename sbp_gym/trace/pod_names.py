"""Inferring pods' owners from their names, for a trace that does not state them.

Kubernetes names a pod after its owner:

- A Deployment's pod is ``web-7d9f8b6c5d-x2k4p``: a hash of its template, and a random suffix.
- A CronJob's is ``etl-29000100-x2k4p``: the minute since 1970 for which it was due, and a suffix.
- A StatefulSet's is ``db-0``: an *ordinal*, which counts from zero.
- A DaemonSet's is ``logs-x2k4p``. So is a Job's, and so such a name does not show the kind.

Hosts and batch jobs have names like the last two as well. So nothing is inferred unless there is a
reason to think that the jobs are pods.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

from sbp_gym.support.wording import counted, listing
from sbp_gym.trace.model import Trace
from sbp_gym.trace.workloads import (
    CRON_JOB,
    DAEMON_SET,
    DEPLOYMENT,
    JOB,
    REPLICA_SET,
    STATEFUL_SET,
)

Owner: TypeAlias = tuple[str, str]
"""An owner's name, with its namespace, and its kind. Either is "" if it is not known."""
UNKNOWN: Owner = "", ""

_RANDOM = "[bcdfghjklmnpqrstvwxz2456789]"
"""A character of a generated name. Kubernetes leaves out vowels, and digits that look like them."""
_HASH_DIGIT = "[4-9bcdf]"
"""A character of a template's hash, which is a 32-bit number with one of these for each digit."""
_HASH = f"(?:{_RANDOM}{{8,10}}|{_HASH_DIGIT}{{5,7}})"
"""A template's hash. A short one must keep to a hash's own characters, or it might be a word."""
_DUE = r"(?:[23]\d{7}|1\d{9})"
"""When a CronJob's Job was due: in minutes since 1970, or before Kubernetes 1.21 in seconds."""
_LONGEST_STEM = 58
"""The length to which Kubernetes cuts a generated name, before it adds the random suffix."""

_NAME = "[a-z0-9][a-z0-9.-]*"
_GENERATED = re.compile(f"(?P<stem>{_NAME})(?P<suffix>{_RANDOM}{{5}})")
_ORDINAL = re.compile(rf"(?P<owner>{_NAME})-(?:0|[1-9]\d*)")
_WHOLE_STEMS = (
    (re.compile(rf"(.+)-{_DUE}-(?:\d+-)?"), CRON_JOB),  # An indexed Job adds its pod's index.
    (re.compile(f"(.+)-{_HASH}-"), DEPLOYMENT),
    (re.compile("(.+)-"), ""),
)
"""The patterns of what comes before a random suffix, each with the kind of owner that it shows."""
_CUT_STEMS = (
    (re.compile(r"(.{,52})-[23]\d{4,7}"), CRON_JOB),  # Its name has 52 characters at most.
    (re.compile(f"(.+)-(?:{_HASH_DIGIT}{{1,10}}|{_RANDOM}{{6,10}})"), DEPLOYMENT),
)
"""The same, for a stem that was cut short. If the owner's own name was cut, none matches."""
_PARENTS = {
    REPLICA_SET: (re.compile(f"(.+)-{_HASH}"), DEPLOYMENT),
    JOB: (re.compile(f"(.+)-{_DUE}"), CRON_JOB),
}
"""For a kind that another makes, the pattern of the names that it is given, and its maker's kind.
"""
_LEAST_SHARE_OF_PODS = 0.1
"""The share of names that must be a Deployment's or a CronJob's, for names alone to show pods."""


def parent_by_name(owner: Owner) -> Owner:
    """The Deployment or CronJob that a ReplicaSet or a Job is named after; else the same owner."""
    name, kind = owner
    if kind in _PARENTS and (match := _PARENTS[kind][0].fullmatch(name)):
        return match[1], _PARENTS[kind][1]
    return owner


def with_inferred_owners(trace: Trace, *, are_pods: bool | None = None) -> Trace:
    """A trace that has no owners, with those that its jobs' names show, and a note that says so.

    Any other trace is returned as it is. ``are_pods`` is as for ``completed``.
    """
    if any(trace.owners):
        return trace
    stated = [("", kind) for kind in trace.owner_kinds]
    found, notes = completed(trace.names, stated, are_pods=are_pods)
    if not notes:
        return trace
    owners, kinds = zip(*found, strict=True)
    return replace(trace, owners=owners, owner_kinds=kinds, notes=(*trace.notes, *notes))


def completed(
    names: Sequence[str], stated: Sequence[Owner | None], *, are_pods: bool | None
) -> tuple[list[Owner], list[str]]:
    """Fill in, from the jobs' names, what is not stated of their owners.

    Args:
        names: each job's name, after its namespace and a slash if it has one.
        stated: what is known of each job's owner; or None for a job that is known to have none.
        are_pods: whether the jobs are pods; or None to judge that by their names.

    Returns:
        Each job's owner, and the notes on what was inferred.
    """
    known = [owner or UNKNOWN for owner in stated]
    if are_pods is False or all(owner is None or all(owner) for owner in stated):
        return known, []
    shown = _owners_shown(set(names), are_pods=bool(are_pods))
    if not shown:
        return known, []
    found = [
        (combined(own, shown.get(name, UNKNOWN)) or own) if own else UNKNOWN
        for name, own in zip(names, stated, strict=True)
    ]
    found = _with_kinds_of_siblings(found, known)
    inferred = [new for new, old in zip(found, known, strict=True) if new != old]
    return found, [*_note_on_inferred(inferred, len(names)), *_note_on_unknown_kinds(found)]


def _owners_shown(names: set[str], *, are_pods: bool) -> dict[str, Owner]:
    """The owner that each name shows, for those that show one.

    Unless the jobs are known to be pods, the result is empty if too few names are clearly pods'.
    """
    generated, numbered, with_letters = {}, {}, set()
    for name in names:
        namespace, _, pod = name.rpartition("/")
        scope = namespace and f"{namespace}/"
        if (match := _GENERATED.fullmatch(pod)) and (owner := _owner_in(match["stem"], scope)):
            generated[name] = owner
            if not match["suffix"].isdigit():
                with_letters.add(owner)
        elif match := _ORDINAL.fullmatch(pod):
            numbered[name] = scope + match["owner"], f"{name.rpartition('-')[0]}-0"
    clear = sum(bool(owner[1]) and owner in with_letters for owner in generated.values())
    if not are_pods and clear < _LEAST_SHARE_OF_PODS * len(names):
        return {}
    # Names such as run-24567 are only numbered, unless some suffix among them has a letter.
    shown = {name: one for name, one in generated.items() if one[1] or one in with_letters}
    return shown | {
        name: (owner, STATEFUL_SET) for name, (owner, first) in numbered.items() if first in names
    }


def _owner_in(stem: str, scope: str) -> Owner | None:
    """The owner that the part of a name before its random suffix shows, with ``scope`` in front."""
    for pattern, kind in _WHOLE_STEMS + (_CUT_STEMS if len(stem) == _LONGEST_STEM else ()):
        if match := pattern.fullmatch(stem):
            return scope + match[1], kind
    return None


def combined(one: Owner, other: Owner) -> Owner | None:
    """One account of an owner, with its blanks filled from another; or None if they disagree."""
    if any(ours and theirs and ours != theirs for ours, theirs in zip(one, other, strict=True)):
        return None
    return one[0] or other[0], one[1] or other[1]


def _with_kinds_of_siblings(found: list[Owner], stated: list[Owner]) -> list[Owner]:
    """Give an owner of unknown kind the kind that its other pods have, if they have just one.

    An owner that was itself inferred may only become a kind whose pods are named as its are.
    """
    kinds = defaultdict(set)
    for name, kind in set(found):
        if name and kind:
            kinds[name].add(kind)
    result = []
    for (name, kind), (stated_name, _) in zip(found, stated, strict=True):
        possible = kinds[name] if stated_name else kinds[name] & {DAEMON_SET, JOB, REPLICA_SET}
        result.append((name, min(possible) if not kind and len(possible) == 1 else kind))
    return result


def _note_on_inferred(inferred: list[Owner], jobs: int) -> list[str]:
    """The note on the owners that were inferred for some of a trace's jobs, if any were."""
    if not inferred:
        return []
    examples = listing((f"{kind} {name}".strip() for name, kind in sorted(set(inferred))), most=3)
    return [
        f"The owners of {len(inferred):,} of {counted(jobs, 'job')} were inferred from Kubernetes' "
        f"patterns of pod names: {examples}."
    ]


def _note_on_unknown_kinds(owners: list[Owner]) -> list[str]:
    """The note on the owners whose kind is not known, if there are any."""
    if not (unsure := sorted({name for name, kind in owners if name and not kind})):
        return []
    return [
        f"A name alone never shows a DaemonSet, so the kind of {listing(unsure, most=3)} is "
        "not known. A table can state it, in the columns owner and owner_kind."
    ]
