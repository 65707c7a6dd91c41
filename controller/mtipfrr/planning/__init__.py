"""Which plan is current; and the work of the other processes.

_planner, _jobs          decides when to plan, and says what for
_compute                 plans and proves, with _repair, _handover and _isolation
_questions               what the operator may ask; _foresight and _rebalance answer
"""

__all__ = ["_compute", "_jobs", "_planner", "_questions"]
