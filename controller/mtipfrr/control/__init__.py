"""(event, now) -> commands, with no I/O. `_controller` shows the way that an event takes.

_pairing            keeps the network from a standby
topology/, hosts/   observe, and report findings
_machine            decides which actions those call for
modes/              say what each action does, and so which rules are intended
_rollout            sends every change of rules
status/             reads from all of them
"""

__all__ = ["_commands", "_controller", "_events", "_inventory", "_settings"]
