import json
import threading
from contextlib import closing

import numpy as np
import pytest
import zmq
from support.outputs import Command, free_port, until, zmq_socket

from gr_espar.display.publisher import Publisher
from gr_espar.display.subscriber import Subscriber
from gr_espar.doa.results import Correlation
from gr_espar.errors import EsparWarning
from gr_espar.files.messages import CORRELATIONS, Envelope, Reading, encode, reading_body


def body(time=0.0, size=4, **circumstances):
    return reading_body(Reading(Correlation(time, np.ones(size)), **circumstances))


def test_two_processes_give_the_bearings_of_one_and_either_can_restart():
    def sensor(port, *extra):
        return Command("demo", "--publish-correlations", port, "--heading", 100, *extra)

    def estimator():
        return Command("estimate", port, "--antenna", "default", "--json")

    port = free_port()
    with sensor(port, "--json", "--seconds", 150) as both:
        with estimator() as first:
            before = [first.record() for _ in range(3)]
            first.process.kill()
        with estimator() as second:
            after = [second.record() for _ in range(3)]
            while both.record()["time"] <= after[-1]["time"]:
                pass
            both.process.kill()
            both.process.wait()
            with sensor(port, "--station", "bare", "--seconds", 150) as bare:
                while not second.record()["station"]["name"]:
                    pass
                restarted = [second.record() for _ in range(3)]
    assert bare.out == []

    alone = {record["time"]: record["bearings"] for record in map(json.loads, both.out)}
    for record in before + after + restarted:
        assert record["bearings"] == alone[record["time"]] and "compass_bearing" in record["bearings"][0]
    assert after[0]["missed"] == list(alone).index(after[0]["time"]) > 0


def test_absent_and_slow_subscribers_stall_nothing_and_are_counted():
    with closing(Publisher(CORRELATIONS, "127.0.0.1", 0)) as publisher:
        for _ in range(5):
            publisher.send(body())
        assert publisher.unheard == 5
        with closing(Subscriber(publisher.address)) as slow:
            until(lambda: publisher.heard)
            # More than the queues and the kernel's buffers hold.
            large = body() | {"padding": "x" * 50_000}
            for _ in range(1000):
                publisher.send(large)
            received = []

            def caught_up():
                while reading := slow.receive(0.05):
                    received.append(reading)
                if len(received) + slow.missed >= publisher.published:
                    return True
                # A loss shows only when a later message arrives.
                publisher.send(body())

            until(caught_up)
            assert len(received) + slow.missed == publisher.published
            assert publisher.unheard == 5 < slow.missed
        until(lambda: not publisher.heard)


def test_malformed_and_late_messages_are_passed_over():
    def message(sequence, elapsed, run="a"):
        return encode(CORRELATIONS, Envelope(run, sequence, elapsed), body(float(sequence)))

    with (
        zmq_socket(zmq.XPUB) as sensor,
        closing(Subscriber(sensor.bind_to_random_port("tcp://127.0.0.1"))) as subscriber,
    ):
        sensor.recv()
        # By the sensor's clock, number 1 was sent long before number 0 would have been on time.
        for data in (
            message(0, 500),
            b"\x80\x04pickle",
            b"\xff",
            message(1, 100),
            message(3, 900),
            message(0, 0, "b"),
        ):
            sensor.send(data)
        with pytest.warns(EsparWarning, match="malformed message.*not JSON") as caught:
            times = [until(lambda: subscriber.receive(0.1)).correlation.time for _ in range(3)]
    assert times == [0, 3, 0] and subscriber.missed == 2 and len(caught) == 1


def test_an_estimator_says_when_the_sensor_does_not_fit_its_antenna(espar):
    done = threading.Event()

    def publish():
        while not done.wait(0.01):
            publisher.send(body(frequency=433e6, states=np.zeros((4, 6))))

    def attempt():
        outcome = espar("estimate", publisher.address, "--antenna", "default", "--seconds", 0.5)
        return "MHz" in outcome.err and outcome

    with closing(Publisher(CORRELATIONS, "127.0.0.1", 0)) as publisher:
        thread = threading.Thread(target=publish)
        thread.start()
        try:
            outcome = until(attempt)
        finally:
            done.set()
            thread.join()
    outcome.assert_refused("no usable correlation")
    assert outcome.out == "" and outcome.err.count("the signal is at 433 MHz") == 1


def test_an_estimator_refuses_at_once_what_it_can(espar):
    with closing(Publisher(CORRELATIONS, "127.0.0.1", 0)) as idle:
        espar("estimate", idle.address, "--antenna", "missing.nec").assert_refused("missing.nec")
        espar("estimate", idle.address, "--antenna", "default", "--method", "musik").assert_refused("music")
        espar("estimate", idle.address, "--antenna", "default", "--repeat", 256).assert_refused("--repeat")
    espar("estimate", "no port", "--antenna", "default").assert_refused("not an address")
