"""What the controller knows of the network. Observers write it, and the rest read it."""

__all__ = ["_findings", "_host", "_port_names", "_rates", "_roles", "_switch", "_turns", "_view"]
