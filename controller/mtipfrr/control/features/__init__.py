"""Each feature says which rules should be there, and reads its facts back from rules.

_feature    what they have in common
_tables     the rules that every switch needs, and those for probes
_ports      what each port admits, by its role
_sources    admits the frames of known hosts
_counting   counts the traffic to each host
_notes      what the next controller must know
_routes     protect: the plan's routes and their backups
_hosts      protect: the switch that each host is at
_vlans      protect: hosts' tags beneath ours
_flood      protect: broadcasts
_flows      restore and reactive: rules for each pair of hosts, on the paths of _router
"""

__all__ = [
    "_counting",
    "_feature",
    "_flood",
    "_flows",
    "_hosts",
    "_notes",
    "_ports",
    "_routes",
    "_sources",
    "_tables",
    "_vlans",
]
