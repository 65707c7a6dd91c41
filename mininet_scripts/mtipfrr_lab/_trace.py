"""Ask the switches themselves where they would send a flow."""

from __future__ import annotations

import re

from mtipfrr_lab._testbed import Testbed

_HOST_PORT = 1


def installed_path(bed: Testbed, source: int, destination: int) -> tuple[list[int], list[int]]:
    """The nodes and the links from one switch's host to another's; none if it ends nowhere."""
    sender, receiver = bed.hosts[source], bed.hosts[destination]
    header = f"udp,dl_src={sender.MAC()},dl_dst={receiver.MAC()}"
    nodes, links = [source], list[int]()
    in_port, vlan_tci = _HOST_PORT, 0
    seen = set()
    while (state := (nodes[-1], in_port, vlan_tci)) not in seen:
        seen.add(state)
        node, switch = nodes[-1], bed.switches[nodes[-1]]
        if node in bed.dead_switches:
            break
        packet = f"in_port={in_port},vlan_tci={vlan_tci},{header}"
        trace = switch.appctl("ofproto/trace", switch.name, packet)
        outputs = re.findall(r"^ +(?:output:(\d+)|IN_PORT)$", trace, re.MULTILINE)
        if not outputs:
            break
        out_port = int(outputs[-1] or in_port)
        if (node, out_port) == (destination, _HOST_PORT):
            return nodes, links
        link = next((i for i, ends in enumerate(bed.ports) if ends.get(node) == out_port), None)
        if link is None or link in bed.dead_links:
            break
        vlan_tci = int([vlan_tci, *re.findall(r"set_field:(\d+)->vlan_vid", trace)][-1])
        links.append(link)
        nodes.append(bed.network.links[link].other(node))
        in_port = bed.ports[link][nodes[-1]]
    return [], []
