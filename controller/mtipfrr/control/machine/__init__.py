"""Decides what a finding calls for. A mode is a list of features, and the machine's actions.

_machine    the table of transitions
_mode       what the actions do in every mode
_protect    the mode in which the switches hold the backup routes
_per_flow   restore and reactive, in which the controller moves each flow
"""

__all__ = ["_machine", "_mode", "_per_flow", "_protect"]
