"""The bundled topologies, or any plain edge list, for stock Mininet. Needs only Mininet.

    ryu-manager mtipfrr_app.app
    sudo mn --custom mininet_scripts/topology.py --topo sprintus \
        --controller remote --switch ovs,protocols=OpenFlow13

`--topo edges,FILE` reads your own file. Add `,datapath=user` to --switch on a kernel without
Open vSwitch. Switch N of the file is sN, with host hN.
"""

from __future__ import annotations

import inspect
from pathlib import Path

from mininet.topo import Topo

# mn runs this file without setting __file__.
BUNDLED = Path(inspect.getfile(lambda: None)).resolve().parent.parent / "topologies"


class EdgeListTopo(Topo):
    def build(self, path: str | Path) -> None:
        lines = Path(path).read_text(encoding="utf-8-sig").splitlines()
        links = [words[:2] for line in lines if (words := line.partition("#")[0].split())]
        names = sorted({name for link in links for name in link}, key=lambda n: (len(n), n))
        for place, name in enumerate(names, 1):
            # Open vSwitch replaces datapath id 0, so ids count from 1.
            self.addSwitch(f"s{name}", dpid=f"{place:016x}")
            self.addLink(self.addHost(f"h{name}"), f"s{name}")
        for a, b in links:
            self.addLink(f"s{a}", f"s{b}")


topos = {
    "edges": EdgeListTopo,
    **{path.stem: lambda path=path: EdgeListTopo(path) for path in BUNDLED.glob("*.edges")},
}
