"""Events -> facts in the view. `_observers` hands each event to the one that it concerns.

_switches                   connections, heartbeats, and giving a switch up
_ports                      each port's role, by the table in `view/_roles`
_links, _probes, _tokens    LLDP: which cables work; with _damping and _rivals
_checks, _quality, _bursts  after a missed probe: is the link silent, lossy or congested?
_bfd                        BFD on every link, through the switches' databases
_loops                      host ports that something outside joins
_edge, _frames, _limits     hosts' frames that reach the controller
_hosts                      where hosts are
_traffic                    what ports and hosts send
_operator, _losses          drains, and what is missing until it is forgotten
"""

__all__ = ["_losses", "_observers"]
