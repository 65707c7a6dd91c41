"""An optimised plan is made for one failure. Its safety net takes the packets that meet more."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mtipfrr.network._plan import NO_LINK, Plan, check_table_size


def with_safety_net(plan: Plan, safety_net: Plan) -> Plan:
    """Returns a plan in which a packet that finds all choices of `plan` dead starts again under
    `safety_net`, and stays there. The net's tags come after those of `plan`.

    So a packet arrives wherever the net would take it, and loops only if that would.
    """
    net_width, size = safety_net.link.shape[-1], len(plan.network.nodes)
    tags, width = plan.tags + safety_net.tags, plan.link.shape[-1] + net_width
    check_table_size(plan.network, tags - 1, width)
    link = np.full((tags, size, size, width), NO_LINK, dtype=np.int32)
    next_tag = np.zeros(link.shape, dtype=np.int16)
    link[plan.tags :, ..., :net_width] = safety_net.link
    next_tag[plan.tags :, ..., :net_width] = safety_net.next_tag + plan.tags
    for tag in range(plan.tags):
        tried = (safety_net.link[0, ..., None] == plan.link[tag, ..., None, :]).any(axis=-1)
        links = np.dstack([plan.link[tag], np.where(tried, NO_LINK, safety_net.link[0])])
        next_tags = np.dstack([plan.next_tag[tag], safety_net.next_tag[0] + plan.tags])
        gaps_last = np.argsort(links == NO_LINK, axis=-1, kind="stable")
        link[tag] = np.take_along_axis(links, gaps_last, axis=-1)
        next_tag[tag] = np.take_along_axis(next_tags, gaps_last, axis=-1)
    next_tag[link == NO_LINK] = 0
    return replace(plan, link=link, next_tag=next_tag)
