"""(event, now) -> commands, with no I/O. `_controller` shows the way that an event takes.

observers/    turn events into facts, and know no rule
view/         holds those facts
machine/      decides what a finding calls for, in each mode
features/     each says which rules should be there, and reads its facts back from rules
reconciler/   alone changes the ledgers, and sends the difference
status/       reads all of them, and changes none
"""

__all__ = ["_commands", "_controller", "_events", "_inventory", "_settings", "_takeover"]
