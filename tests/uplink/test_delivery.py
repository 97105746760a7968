from agent.store.tables import Row
from agent.uplink import backlog, link
from tests.support.bodies import aggregate, flag
from tests.support.processes import wait_for
from tests.support.relay import Relay
from tests.support.schemas import validate
from tests.support.site import payloads


def seqs(received):
    return [payload["seq"] for _, payload in received() if isinstance(payload, dict) and "seq" in payload]


def test_flags_overtake_the_backlog_and_the_status_follows(broker, outbox, connect):
    outbox.post([*map(aggregate, range(150)), flag()])
    received = broker.subscribe()
    uplink = connect(broker.url)
    wait_for(lambda: any(status["backlog"] == 0 for status in payloads(received, "status")))
    assert seqs(received) == [151, *range(1, 151)]
    first, last = payloads(received, "status")
    assert (first["sent_seq"], first["backlog"], last["sent_seq"]) == (0, 151, 151)
    assert last["open_flags"] == [f"{outbox.stream}-151"]
    validate(last)
    assert uplink.view()["protocol"] == "5"
    uplink.stop()
    wait_for(lambda: payloads(received, "online") == [True, False])


def test_the_status_shows_when_nobody_listens(broker, outbox, connect):
    outbox.post([aggregate()])
    uplink = connect(broker.url)
    wait_for(lambda: uplink.view()["delivered"] == 1)
    assert uplink.view()["no_subscribers"]


def test_an_oversized_message_is_shown_and_blocks_nothing(make_broker, outbox, connect):
    broker = make_broker("allow_anonymous true\nmax_packet_size 1000\nmax_inflight_messages 2").start()
    outbox.post([aggregate(0), aggregate(1, padding="x" * 1000), *map(aggregate, range(2, 30))])
    received = broker.subscribe()
    uplink = connect(broker.url)
    wait_for(lambda: any(status["sent_seq"] == 30 for status in payloads(received, "status")))
    assert seqs(received) == [1, *range(3, 31)]
    assert "larger than" in uplink.view()["refused"][0]["reason"]
    assert outbox.store.backlog().messages == 1


def test_a_message_that_the_broker_hangs_up_on_is_set_aside(broker, outbox, connect):
    outbox.post([aggregate(0), aggregate(1, padding="poison"), aggregate(2)])
    received = broker.subscribe()
    with Relay(broker.port) as relay:
        relay.hang_up_on = b"poison"
        uplink = connect(relay.url)
        wait_for(lambda: set(seqs(received)) == {1, 3})
        assert "hangs up" in uplink.view()["refused"][0]["reason"]


def test_a_denied_topic_waits_while_the_others_go(make_broker, tmp_path, outbox, connect):
    acl = tmp_path / "acl"
    acl.write_text("topic readwrite #\ntopic deny substations/gw/aggregate/heat\n")
    broker = make_broker(f"allow_anonymous true\nacl_file {acl}").start()
    outbox.post([*map(aggregate, range(50)), aggregate(meter="other")])
    received = broker.subscribe()
    uplink = connect(broker.url)
    wait_for(lambda: seqs(received) == [51])
    refusal = {"topic": "gw/aggregate/heat", "reason": "refused by the broker (Not authorized)"}
    assert uplink.view()["refused"] == [refusal]
    acl.write_text("topic readwrite #\n")
    broker.reload()
    wait_for(lambda: set(seqs(received)) == set(range(1, 52)))
    wait_for(lambda: not uplink.view()["refused"])


def test_a_failure_inside_the_thread_costs_one_connection(broker, outbox, connect):
    def fail(payload):
        raise RuntimeError("a bug")

    received = broker.subscribe()
    uplink = connect(broker.url, listeners={"outdoor": fail})
    wait_for(lambda: payloads(received, "online"))
    broker.publish("outdoor", "1")
    wait_for(lambda: received().count(("substations/gw/online", True)) == 2)
    outbox.post([aggregate()])
    uplink.wake()
    wait_for(lambda: seqs(received) == [1])


def test_resend_repeats_messages_exactly_and_names_what_is_gone(broker, outbox, connect):
    outbox.post(map(aggregate, range(6)))
    outbox.post([], withdraw=[(outbox.stream, 3)])
    received = broker.subscribe()
    connect(broker.url)
    wait_for(lambda: len(seqs(received)) == 5)
    broker.publish("substations/gw/command", {"id": "c1", "op": "resend", "stream": outbox.stream, "from": 2, "to": 99})
    wait_for(lambda: len(seqs(received)) == 9)
    assert payloads(received, "reply") == [{"id": "c1", "ok": True, "gone": [[3, 3]]}]
    assert payloads(received, "aggregate")[5:] == payloads(received, "aggregate")[1:5]


def test_a_retained_command_is_not_run(broker, connect):
    broker.publish("substations/gw/command", {"id": "old", "op": "relearn"}, "-r")
    received, ran = broker.subscribe(), []
    connect(broker.url, act=lambda command: ran.append(command["id"]) or {}, allow_commands=("relearn",))
    wait_for(lambda: payloads(received, "online"))
    broker.publish("substations/gw/command", {"id": "new", "op": "relearn"})
    wait_for(lambda: payloads(received, "reply"))
    assert ran == ["new"]


def test_a_resend_goes_around_a_message_that_the_broker_hangs_up_on(broker, outbox, connect):
    outbox.post([aggregate(0, padding="poison"), aggregate(1)])
    received = broker.subscribe()
    with Relay(broker.port) as relay:
        relay.hang_up_on = b"poison"
        connect(relay.url)
        wait_for(lambda: any(status["backlog"] == 1 for status in payloads(received, "status")))
        connections, count = relay.connections, len(seqs(received))
        broker.publish("substations/gw/command", {"id": "c1", "op": "resend", "from": 1, "to": 2})
        wait_for(lambda: len(seqs(received)) > count or relay.connections > connections)
        assert relay.connections == connections


def test_a_subscriber_that_returns_to_a_restarted_broker_after_the_gateway_misses_nothing(broker, outbox, connect):
    outbox.post([aggregate()])
    uplink = connect(broker.url)
    wait_for(lambda: uplink.view()["delivered"] == 1)
    broker.kill()
    outbox.post([aggregate(1), flag()])
    broker.start()
    wait_for(lambda: uplink.view()["delivered"] == 3)
    received = broker.subscribe()
    outbox.post([aggregate(2)])
    uplink.wake()
    wait_for(lambda: sorted(seqs(received)) == [2, 3, 4])


def test_a_link_that_fails_while_connecting_does_not_cost_mqtt_5(broker, outbox, connect, monkeypatch):
    uplink = connect(broker.url)
    wait_for(lambda: uplink.view()["connected"])
    faults, await_connack = [link.LinkClosedError("the link dropped")], link.Link._await_connack

    def fail_once(self):
        if faults:
            raise faults.pop()
        await_connack(self)

    monkeypatch.setattr(link.Link, "_await_connack", fail_once)
    broker.kill()
    broker.start()
    assert wait_for(lambda: not faults and uplink.view()["protocol"]) == "5"


def test_refusals_of_single_messages_take_bounded_memory(outbox):
    waiting = backlog.Backlog(outbox)
    for seq in range(3000):
        waiting.refused(Row(1, "s", seq, "gw/aggregate/heat", 0.0, ""), "too large", 0.0, whole_topic=False)
    assert len(waiting._refusals) <= 2000
