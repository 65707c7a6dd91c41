"""Makes the switches hold what the features ask for. No other package can reach a ledger.

_reconciler   what the controller and the features call
_standing     rules that follow from the view alone, and are safe in any order
_requests     what an update may ask for, where the order matters
_rollout      runs updates: rounds, barriers, frames in flight, and frozen switches
_ledgers      batches to the switches, and their answers; _ledger is one switch's
_audit        holds each ledger against its switch
"""

__all__ = ["_reconciler", "_requests", "_standing"]
