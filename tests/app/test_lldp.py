from hypothesis import given
from hypothesis import strategies as st

from mtipfrr.control._commands import SendProbe
from mtipfrr.dataplane._wiring import Port
from mtipfrr_app.openflow._lldp import is_lldp, probe_frame, token_in

TOKEN = bytes(range(44))
FRAME = probe_frame(SendProbe(Port(2**64 - 1, 7), TOKEN))


def test_a_probe_carries_its_token():
    assert is_lldp(FRAME)
    assert token_in(FRAME) == token_in(FRAME + bytes(9)) == TOKEN


def test_a_full_size_probe_is_tagged_and_padded():
    frame = probe_frame(SendProbe(Port(1, 7), TOKEN, size=1518, vlan_ids=(3000,)))
    assert (len(frame), frame[12:16].hex(), is_lldp(frame)) == (1518, "81000bb8", True)
    assert token_in(frame) == TOKEN


def test_a_truncated_probe_has_no_token():
    assert {token_in(FRAME[:length]) for length in range(len(FRAME))} == {b""}


@given(st.integers(14, len(FRAME)), st.binary(max_size=40))
def test_a_damaged_probe_raises_nothing(place, noise):
    assert isinstance(token_in(FRAME[:place] + noise + FRAME[place + len(noise) :]), bytes)
