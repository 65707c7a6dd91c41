"""OpenFlow 1.3 messages <-> the events and commands of the controller."""

__all__ = ["_connection", "_roster"]
