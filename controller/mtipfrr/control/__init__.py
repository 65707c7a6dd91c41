"""Everything the controller decides, as (event, now) -> commands, with no I/O."""
