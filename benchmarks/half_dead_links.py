"""How soon a lossy link is avoided, and how long a congested one is kept out. Needs root.

    sudo .venv/bin/python benchmarks/half_dead_links.py --loss 10 1 --trials 10 --congestion 600

Each trial has a `square` of its own, with a flow over the link. Trials mostly wait, so `--at-once`
of them run side by side. The congested link has 5 Mbit/s, and is offered twice that.

named_s  From the fault until the status calls the link lossy, and the routes have left it.
lost_after  Datagrams lost in the five seconds after that.
"""

from __future__ import annotations

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from typing import Any

from mtipfrr.terminal._console import note, print_table
from mtipfrr_lab import Lab

_LINK, _ENDS = "1-2", ("1", "2")
_PATIENCE, _POLL, _WATCH = 330.0, 0.25, 5.0  # seconds
_RATE_MBIT = 5


def _link(status: dict[str, Any]) -> dict[str, Any]:
    links: list[dict[str, Any]] = status["links"]
    return next(link for link in links if (link["a"], link["b"]) == _ENDS)


def lossy_trial(percent: float) -> tuple[float | None, int | None]:
    """Returns `named_s` and `lost_after`; None for both if the link was never named."""
    with Lab("square") as lab:
        flow = lab.flow(*_ENDS, mbit=0.5)
        began = lab.fail(_LINK, f"lossy:{percent}")
        while not (_link(status := lab.status())["loss"] and status["ready"]):
            if lab.now() > began + _PATIENCE:
                return None, None
            time.sleep(_POLL)
        seconds, lost = lab.now() - began, flow.read().lost
        time.sleep(_WATCH)
        note(f"{percent}%: named after {seconds:.1f} s")
        return seconds, flow.read().lost - lost


def congestion_trial(seconds: float) -> dict[str, object]:
    with Lab("square") as lab:
        status = lab.status()
        device = f"s1-eth{_link(status)['a_port']}"
        queue = f"tbf rate {_RATE_MBIT}mbit burst 5kb latency 50ms"
        lab.cmd("1", f"tc qdisc replace dev {device} root {queue}")
        lab.flow(*_ENDS, mbit=2 * _RATE_MBIT)
        times_out, seconds_out, was_out, last = 0, 0.0, False, lab.now()
        while (now := lab.now()) < seconds:
            is_out = _link(status := lab.status())["avoided"]
            times_out += is_out and not was_out
            seconds_out += (now - last) * is_out
            was_out, last = is_out, now
            time.sleep(_POLL)
        return {
            "times_out": times_out,
            "seconds_out": round(seconds_out, 1),
            "link_failures": status["totals"]["link_failures"],
            "at_the_end": status["condition_reason"],
        }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--loss", type=float, nargs="*", default=[10, 1], metavar="PERCENT")
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--congestion", type=float, default=600, metavar="SECONDS")
    parser.add_argument("--at-once", type=int, default=4)
    args = parser.parse_args()
    rows: list[tuple[object, ...]] = [("loss", "named", "median named_s", "each", "lost_after")]
    with ProcessPoolExecutor(args.at_once) as pool:
        congested = pool.submit(congestion_trial, args.congestion) if args.congestion else None
        for percent in args.loss:
            trials = list(pool.map(lossy_trial, [percent] * args.trials))
            times = sorted(round(seconds, 1) for seconds, _ in trials if seconds is not None)
            each, lost = " ".join(map(str, times)), sum(lost or 0 for _, lost in trials)
            rows.append((f"{percent}%", len(times), median(times) if times else None, each, lost))
        print_table(rows)
        if congested:
            print_table(list(congested.result().items()))


if __name__ == "__main__":
    main()
