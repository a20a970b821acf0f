from streamsmash.web.census import CensusTaker
from streamsmash.web.partitions import Lag, Partition
from tests.web.site import Scripted, status


def test_many_viewers_cost_a_small_share_of_the_time():
    now = spent = 0.0

    class Costly(Scripted):
        def status(self):
            nonlocal now, spent
            now, spent = now + 0.05, spent + 0.05
            return super().status()

    taker, partitions = CensusTaker(lambda: now), [Partition("t", 0, Costly([]), Lag())]
    while now < 100:
        taker.take(partitions)
        now += 0.01
    assert 4 < spent <= 5


def test_incidents_come_first_then_high_scores_then_channels_not_judged():
    statuses = [
        status("f", "muted", 9.0),
        status("e", "learning", None),
        status("d", score=0.2),
        status("c", score=0.9),
        status("b", "silent", 0.1),
        status("a", "firing", 0.8),
    ]
    census = CensusTaker().take([Partition("t", 0, Scripted(statuses), Lag())])
    assert "".join(each.channel for _, each in census.worst_first) == "abcdef"
