from hypothesis import given
from hypothesis import strategies as st

from mtipfrr.dataplane._wiring import Port
from mtipfrr_app.openflow._lldp import is_lldp, probe_frame, token_in

TOKEN = bytes(range(44))
FRAME = probe_frame(Port(2**64 - 1, 7), TOKEN)


def test_a_probe_carries_its_token():
    assert is_lldp(FRAME)
    assert token_in(FRAME) == token_in(FRAME + bytes(9)) == TOKEN


def test_a_truncated_probe_has_no_token():
    assert {token_in(FRAME[:length]) for length in range(len(FRAME))} == {b""}


@given(st.integers(14, len(FRAME)), st.binary(max_size=40))
def test_a_damaged_probe_raises_nothing(place, noise):
    assert isinstance(token_in(FRAME[:place] + noise + FRAME[place + len(noise) :]), bytes)
