"""What a port is for, and which evidence changes that. The table ROLES is what runs.

A cable whose probes are lost looks just like a silent host. If it is taken for one and then begins
to carry frames, every flooded frame comes back in and is flooded again. So silence never opens a
port. It only lets floods out of it, so that a silent host can be called. What comes in waits while
the port is probed again, and a cable that has just carried a frame will carry the probe too.
"""

from __future__ import annotations

from enum import Enum


class Role(Enum):
    NEW = "it has just come up, and is being probed"
    UNPROVEN = "nothing answers; it is flooded to, and nothing is forwarded from it"
    ON_TRIAL = "its first frames wait while it is probed again"
    HOST = "hosts are here"
    LINK = "another switch is here"
    ECHOING = "something returns our probes as a switch would, and has not said which it is"
    SHUT = "something outside joins it to a host port"
    IGNORED = "left alone"


class Evidence(Enum):
    PROBE = "a probe has crossed between it and another port"
    ECHO = "its own mirrored probe has come back"
    SILENCE = "its probes have had their time, and none was answered"
    FRAME = "a frame that is no probe has come in"
    DECLARED = "the settings, or the rules of an earlier run, say that hosts are here"
    LOOP = "its loop probe has come back at another port"
    NO_LOOP = "its loop probes no longer come back"
    DOWN = "it has lost carrier"
    IGNORE = "the settings rule it out"


FLOODED_TO = (Role.UNPROVEN, Role.ON_TRIAL, Role.HOST)
MAY_HAVE_HOSTS = (Role.NEW, *FLOODED_TO)

# Each row: in any of these roles, this evidence leads to that role. Other evidence changes nothing.
# A link that goes down stays a link, so that its rules are there when it returns. An echo makes no
# link, since a host could send one, and a link admits frames with our tags.
_ROWS = (
    ((Role.NEW, Role.LINK, Role.ECHOING), Evidence.SILENCE, Role.UNPROVEN),
    ((Role.UNPROVEN,), Evidence.FRAME, Role.ON_TRIAL),
    ((Role.ON_TRIAL,), Evidence.SILENCE, Role.HOST),
    ((*MAY_HAVE_HOSTS, Role.LINK, Role.ECHOING), Evidence.DECLARED, Role.HOST),
    ((*MAY_HAVE_HOSTS, Role.ECHOING, Role.SHUT), Evidence.PROBE, Role.LINK),
    (MAY_HAVE_HOSTS, Evidence.ECHO, Role.ECHOING),
    (MAY_HAVE_HOSTS, Evidence.LOOP, Role.SHUT),
    ((Role.SHUT,), Evidence.NO_LOOP, Role.NEW),
    ((*FLOODED_TO, Role.ECHOING, Role.SHUT), Evidence.DOWN, Role.NEW),
    (tuple(Role), Evidence.IGNORE, Role.IGNORED),
)
ROLES = {(role, evidence): after for roles, evidence, after in _ROWS for role in roles}
