"""A master and its standby, by OpenFlow's roles.

A switch keeps the highest generation id that it has been shown, refuses a role to any lower one,
and tells its id to whoever asks. A slave may send no frame, so that id is also the heartbeat:

    | term: 16 bits | the master's number: 16 | beat: 31 | seen by the standby: 1 |

The master raises the beat. The standby reads it, sets the last bit, and if the beat stands still
claims the next term. The number decides between two that claim one term.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from mtipfrr._errors import InputError
from mtipfrr.control import _events as ev
from mtipfrr.control._commands import AskRole, Disconnect, Mastery, Survey
from mtipfrr.control.view._view import View

_IDS = 1 << 64
_NEVER_SET = _IDS - 1
_TERM, _NUMBER, _BEAT, _SEEN = 1 << 48, 1 << 32, 2, 1
_BEATS_PER_TAKEOVER = 6
_WITNESS_BEATS = 2.5  # for which a switch that has carried the partner's word is relied on
_MOST_WITNESSES = 8
_MOST_SEARCHED = 100  # switches in each beat, by a master that hears no standby


@dataclass
class _Channel:
    """The connection to one switch."""

    role: Mastery = Mastery.EQUAL
    generation: int | None = None
    partner_heard: float = -math.inf
    granted: bool = False  # The switch has confirmed that we are its master.
    refusal: str = ""


class Pairing:
    """Every controller of a pair starts as the standby. One that is not paired uses no roles."""

    def __init__(self, view: View, number: int, start_afresh: Callable[..., None]) -> None:
        self._view, self._number, self._start_afresh = view, number, start_afresh
        self._paired = self.standby = view.settings.paired
        self._channels: dict[int, _Channel] = {}
        self._latest: int | None = None  # the highest id known; a master's own
        self._beat_at = self._partner_heard = -math.inf
        self._came_or_went = math.inf  # when a switch last did
        self._silence, self._answered = 0.0, False
        self._searched = 0

    def admits(self, event: ev.Event) -> bool:
        """Takes every event first. Returns whether the rest of the controller should see it."""
        view = self._view
        if self._paired:
            self._keep_time()
        match event:
            case ev.SwitchCalled():
                self._called(event.dpid)
            case ev.RoleIs():
                self._role_is(event)
            case ev.RoleRefused():
                self._refused(event)
            case ev.SwitchDisconnected():
                self._came_or_went = view.now
                if self._channels.pop(event.dpid, None) and not self._channels:
                    self._step_back(all_are_lost=True)
                return event.dpid in view.switches and view.switches[event.dpid].connected
            case ev.Drain() | ev.Forget() | ev.Rebalance() | ev.RemoveRules() if self.standby:
                self.check_is_master()
            case _:
                return not self.standby or isinstance(event, ev.NotFromSwitches)
        return False

    def check_is_master(self) -> None:
        if self.standby:
            raise InputError("this controller is the standby: ask the master")

    def has_met_all_callers(self, patience: float) -> bool:
        """A standby has done its waiting for switches before it takes over."""
        calm = self._paired and self._view.now > self._came_or_went + patience
        return calm and self._channels.keys() <= self._view.switches.keys()

    def _called(self, dpid: int) -> None:
        if not self._paired:
            self._view.send(Survey(dpid))
            return
        self._channels[dpid], self._came_or_went = _Channel(), self._view.now
        if self.standby:
            self._view.send(AskRole(dpid))
        else:
            self._claim(dpid)

    def _keep_time(self) -> None:
        view, limit = self._view, self._view.settings.takeover_after
        passed, beat = view.now - self._beat_at, limit / _BEATS_PER_TAKEOVER
        if self.standby:
            if passed >= beat / 2:  # Twice as often, so that our answer comes before the next beat.
                self._listen(min(passed, beat))
        elif passed > limit and self._partner_heard > self._beat_at - limit:
            self._stand_down(f"it was held up for {passed:.1f} s")
        elif passed >= beat:
            self._beat()

    def _witnesses(self) -> list[int]:
        """Both ends come to choose the same few, so a large network costs no more."""
        beat = self._view.settings.takeover_after / _BEATS_PER_TAKEOVER
        recent = self._view.now - _WITNESS_BEATS * beat
        heard = (dpid for dpid, own in self._channels.items() if own.partner_heard > recent)
        return sorted(heard)[:_MOST_WITNESSES]

    def _role_is(self, event: ev.RoleIs) -> None:
        if channel := self._channels.get(event.dpid):
            before, channel.generation = channel.generation, event.generation
            channel.role = event.role
            if self.standby:
                self._read_beat(event, channel, before)
            else:
                self._read_grant(event, channel)

    def _refused(self, event: ev.RoleRefused) -> None:
        view, channel = self._view, self._channels.get(event.dpid)
        name = view.name(event.dpid)
        if event.superseded and not self.standby and channel:
            self._stand_down(f"switch {name} knows of a later master")
        elif not event.superseded and channel and not channel.refusal:
            channel.refusal = f"switch {name} refuses roles ({event.cause}), and is left alone"
            view.warn(channel.refusal)

    # As the standby

    def _listen(self, passed: float) -> None:
        """Silence counts only while switches answer, so our own troubles depose nobody."""
        view = self._view
        self._beat_at = view.now
        if self._answered:
            self._silence += passed
        self._answered = False
        # Two that start together would claim together, and one would have to hang up.
        courtesy = self._number * _NUMBER / _TERM if self._partner_heard == -math.inf else 0
        if self._silence >= view.settings.takeover_after * (1 + courtesy):
            self._take_over()
            return
        witnesses = self._witnesses()
        for dpid, channel in self._channels.items():
            wanted = not witnesses or dpid in witnesses or channel.role is not Mastery.SLAVE
            if wanted and not channel.refusal:
                view.send(AskRole(dpid))

    def _read_beat(self, event: ev.RoleIs, channel: _Channel, before: int | None) -> None:
        view, generation = self._view, event.generation | _SEEN
        self._answered = True
        if generation == _NEVER_SET:
            return
        if self._latest is None or _is_later(generation, self._latest | _SEEN):
            self._latest, self._silence = generation, 0.0
        has_beaten = before is not None and before | _SEEN != generation
        if has_beaten and generation == self._latest | _SEEN:
            channel.partner_heard = self._partner_heard = view.now
            # What was missing when we were the master is now the other's business.
            view.lost.clear()
            view.lost_cables.clear()
        if event.generation != generation or event.role is not Mastery.SLAVE:
            view.send(AskRole(event.dpid, Mastery.SLAVE, generation))

    def _take_over(self) -> None:
        term = 1 if self._latest is None else self._latest // _TERM + 1
        self._latest = (term * _TERM + self._number * _NUMBER) % _IDS
        self.standby, self._partner_heard = False, -math.inf
        self._view.info(f"no master is heard: taking over, in term {term}")
        self._view.record("took_over", f"term {term}")
        for dpid, channel in self._channels.items():
            channel.partner_heard = -math.inf
            self._claim(dpid)

    # As the master

    def _beat(self) -> None:
        self._beat_at = self._view.now
        if not (dpids := self._witnesses()):
            known = [dpid for dpid, channel in self._channels.items() if channel.granted]
            self._searched = (self._searched + _MOST_SEARCHED) % max(1, len(known))
            dpids = (known[self._searched :] + known[: self._searched])[:_MOST_SEARCHED]
        self._raise_beat()
        for dpid in dpids:
            self._view.send(AskRole(dpid))
            self._view.send(AskRole(dpid, Mastery.MASTER, self._latest or 0))

    def _claim(self, dpid: int) -> None:
        self._raise_beat()  # The standby may have marked the last, which would make it stale.
        self._view.send(AskRole(dpid, Mastery.MASTER, self._latest or 0))

    def _raise_beat(self) -> None:
        self._latest = ((self._latest or 0) + _BEAT) % _IDS

    def _read_grant(self, event: ev.RoleIs, channel: _Channel) -> None:
        ours = event.generation // _NUMBER == (self._latest or 0) // _NUMBER
        if ours and event.role is Mastery.MASTER:
            if event.generation & _SEEN:
                channel.partner_heard = self._partner_heard = self._view.now
            if not channel.granted:
                channel.granted = True
                self._view.send(Survey(event.dpid))

    def _stand_down(self, cause: str) -> None:
        """Hanging up ends all that was under way. The switches call again."""
        self._view.warn(f"this controller stands down: {cause}", kind="stood_down")
        for dpid in self._channels:
            self._view.send(Disconnect(dpid))
        self._channels.clear()
        self._step_back(all_are_lost=False)

    def _step_back(self, *, all_are_lost: bool) -> None:
        self._start_afresh(all_are_lost=all_are_lost)
        self.standby, self._partner_heard = True, -math.inf
        self._silence, self._answered = 0.0, False

    # For the status

    @property
    def _hears_partner(self) -> bool:
        return self._view.now - self._partner_heard < self._view.settings.takeover_after

    def status(self) -> dict[str, object] | None:
        role, reached = "standby" if self.standby else "master", len(self._channels)
        facts = {"role": role, "partner_heard": self._hears_partner, "switches": reached}
        return facts if self._paired else None

    def problems(self) -> list[str]:
        found = [channel.refusal for channel in self._channels.values() if channel.refusal]
        if self.standby:
            master = (
                "ask the master about the network" if self._hears_partner else "it hears no master"
            )
            return [f"this is the standby, with {len(self._channels)} switches; {master}", *found]
        if self._paired and not self._hears_partner:
            found.append("no standby is heard")
        return found


def _is_later(one: int, other: int) -> bool:
    """As a switch compares them: ids wrap round."""
    return 0 < (one - other) % _IDS < _IDS // 2
