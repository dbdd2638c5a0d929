import pytest

from tests.network.wires import End, Listener
from v2g_mqtt.clock.clock import Clock
from v2g_mqtt.network.tcp import Segment, TcpLink


class ScriptedPath:
    def __init__(self, clock, delay_s):
        self.clock, self.delay_s, self.round_trip_s = clock, delay_s, 2 * delay_s
        self.loses = lambda segment: False
        self.sent = []

    def carry(self, segment):
        self.sent.append((self.clock.now_s, segment.data))
        if self.loses(segment):
            segment.lose()
        else:
            self.clock.call_at(self.clock.now_s + self.delay_s, Segment.arrive, segment)

    def lose_once(self, data):
        self.loses = lambda segment: segment.data == data and len(self.times_s(data)) == 1

    def times_s(self, data):
        return [at_s for at_s, sent in self.sent if sent == data]


class Connection:
    def __init__(self, delay_s=0.01, dial=True):
        self.clock = Clock(-10.0 if dial else 0.0)
        self.up, self.down = ScriptedPath(self.clock, delay_s), ScriptedPath(self.clock, delay_s)
        self.listener, self.near = Listener(self.clock), End(self.clock)
        if dial:
            self.dial()
            self.clock.run_until(0.0)

    def dial(self):
        self.near.pipe = TcpLink(self.clock, self.up, self.down, self.listener).connect(self.near)

    @property
    def far(self):
        return self.listener.ends[self.near.pipe]


def test_first_bytes_wait_for_the_handshake():
    c = Connection(dial=False)
    c.dial()
    c.near.pipe.write(b"hello")
    c.clock.run_until(1)
    assert c.far.chunks == [(pytest.approx(0.03), b"hello")]


def test_a_handshake_backs_off_from_1_s_and_gives_up_after_127_s():
    c = Connection(dial=False)
    c.up.loses = lambda _: True
    c.dial()
    c.clock.run_until(1000)
    assert c.up.times_s(b"") == [0, 1, 3, 7, 15, 31, 63]
    assert c.near.lost_s == 127


def test_a_lost_answer_to_the_handshake_is_sent_again():
    c = Connection(dial=False)
    c.down.lose_once(b"")
    c.dial()
    c.near.pipe.write(b"hello")
    c.clock.run_until(10)
    assert c.far.chunks == [(pytest.approx(1.03), b"hello")]


def test_data_backs_off_from_200_ms_and_gives_up_after_linuxs_924_6_s():
    c = Connection(delay_s=0)
    c.up.loses = lambda _: True
    c.near.pipe.write(b"x")
    c.clock.run_until(2000)
    times_s = c.up.times_s(b"x")
    assert times_s[:5] == pytest.approx([0, 0.2, 0.6, 1.4, 3.0])
    assert len(times_s) == 16
    assert times_s[-1] - times_s[-2] == pytest.approx(120)
    assert c.near.lost_s == pytest.approx(924.6)


def test_a_lost_segment_holds_up_what_is_behind_it():
    c = Connection()
    c.up.lose_once(b"a")
    c.near.pipe.write(b"a")
    c.near.write_at(0.05, b"b")
    c.clock.run_until(10)
    timeout_s = 0.02 + 0.2
    assert c.far.received == b"ab"
    assert c.far.times_s == pytest.approx([timeout_s + 0.01] * 2)


def test_three_later_segments_bring_a_lost_one_back_in_a_round_trip():
    c = Connection()
    c.up.lose_once(b"a")
    for data in (b"a", b"b", b"c", b"d"):
        c.near.pipe.write(data)
    c.clock.run_until(10)
    assert c.up.times_s(b"a") == pytest.approx([0, 0.02])
    assert c.far.received == b"abcd"


def test_writes_during_an_outage_leave_together_after_it():
    c = Connection()
    c.up.loses = lambda _: c.clock.now_s < 5
    for second in range(5):
        c.near.write_at(second, bytes([second]) * 400)
    c.clock.run_until(60)
    assert [len(data) for _, data in c.far.chunks] == [400, 1200, 400]
    assert c.far.received == b"".join(bytes([second]) * 400 for second in range(5))


def test_a_long_write_is_cut_to_the_segment_size():
    c = Connection()
    c.near.pipe.write(bytes(3000))
    c.clock.run_until(1)
    assert [len(data) for _, data in c.far.chunks] == [1448, 1448, 104]


def test_a_close_follows_the_data_even_when_that_is_lost():
    c = Connection()
    c.up.lose_once(b"last words")
    c.near.pipe.write(b"last words")
    c.near.pipe.close()
    c.clock.run_until(10)
    assert c.far.received == b"last words"
    assert c.far.lost_s == c.far.times_s[0]
    assert c.near.lost_s is None


def test_an_abort_tells_nobody_and_stops_retransmitting():
    c = Connection()
    c.up.loses = lambda _: True
    c.near.pipe.write(b"x")
    c.near.pipe.abort()
    c.far.pipe.write(b"anyone?")
    c.clock.run_until(2000)
    assert c.up.times_s(b"x") == [0]
    assert (c.near.chunks, c.near.lost_s, c.far.lost_s) == ([], None, None)


def test_a_refused_connection_is_lost_after_a_round_trip():
    c = Connection(dial=False)
    c.listener.accept = lambda pipe: None
    c.dial()
    c.clock.run_until(1)
    assert c.near.lost_s == pytest.approx(0.02)
