"""Which plan is current; and the work of the second process, which plans, repairs and proves."""

__all__ = ["_compute", "_jobs", "_planner"]
