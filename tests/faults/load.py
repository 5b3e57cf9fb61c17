"""Steady, varied traffic: every codec, both partitioners, keyless records, aborted transactions and junk."""

import json
import random
import threading

from confluent_kafka import KafkaException, Producer

STREAMS = [f"stream-{number}" for number in range(12)]
MOST_BURSTS = 100_000
MOST_UNSENT = 6000  # records of one producer: those of half a minute or more


class Load(threading.Thread):
    def __init__(self, brokers, topic, seed):
        super().__init__(daemon=True)
        self.brokers = brokers
        self.topic, self.random, self.stopping = topic, random.Random(seed), threading.Event()
        self.aborted = 0
        self.config = {"enable.idempotence": True, "log_level": 0}
        self.config |= {"reconnect.backoff.max.ms": 1000, "sticky.partitioning.linger.ms": 0}
        # They are to find a replaced or frozen broker's successor soon.
        self.config |= {
            "topic.metadata.refresh.interval.ms": 2000,
            "request.timeout.ms": 5000,
            "socket.timeout.ms": 5000,
        }
        self.config["metadata.recovery.strategy"] = "none"  # or they go back to addresses that have been replaced
        self.connect()
        self.transactional = None
        self.transactions = threading.Thread(target=self.keep_transacting, daemon=True)

    def connect(self):
        self.java = [self.producer(codec, partitioner="murmur2_random") for codec in ("none", "gzip", "snappy")]
        self.librdkafka = self.producer("lz4")
        self.plain = [*self.java, self.librdkafka]  # those without transactions

    def reconnect_if_stranded(self):
        """A producer that last heard of one broker only never finds the others once that one has gone.

        What it still holds is dropped, which does no harm: the workers are judged by what is in the topic.
        """
        if max(map(len, self.plain)) > MOST_UNSENT:
            print("  the load reconnects", flush=True)
            for producer in self.plain:
                producer.purge()
            self.connect()

    def producer(self, codec, **config):
        return Producer(self.config | {"bootstrap.servers": self.brokers.address, "compression.type": codec} | config)

    def event(self, stream):
        """Each stream has one kind of covariate, or none."""
        draw, kind = self.random, STREAMS.index(stream) % 3
        level = draw.random()
        values = [draw.gauss(level, 1) if draw.random() < 0.4 + level / 2 else None for _ in range(5)]
        covariate = [None, level, "high" if level > 0.5 else "low"][kind]
        return {"value": values if draw.random() < 0.1 else values[0], "covariate": covariate}

    def send(self, producer, streams, count, keyed=True):
        for stream in self.random.choices(streams, k=count):
            event = self.event(stream) | ({} if keyed else {"stream": stream})
            value = b"junk" if self.random.random() < 0.002 else json.dumps(event)
            producer.produce(self.topic, value, stream if keyed else None)
        producer.poll(0)

    def transact(self):
        try:
            if self.transactional is None:
                config = {"transactional.id": self.topic, "transaction.timeout.ms": 10_000}
                self.transactional = self.producer("zstd", **config)
                self.transactional.init_transactions(60)
            self.transactional.begin_transaction()
            self.send(self.transactional, STREAMS[4:8], 20)
            self.transactional.flush(60)
            if self.random.random() < 0.3:
                self.transactional.abort_transaction(60)
                self.aborted += 1
            else:
                self.transactional.commit_transaction(60)
        except KafkaException:
            self.transactional = None  # its successor ends the transaction

    def keep_transacting(self):
        """On its own, since a transaction may wait a long time for its coordinator."""
        for _ in range(MOST_BURSTS):
            if self.stopping.wait(0.5):
                break
            self.transact()

    def run(self):
        self.transactions.start()
        for _ in range(MOST_BURSTS):
            if self.stopping.wait(0.1):
                break
            self.reconnect_if_stranded()
            self.send(self.random.choice(self.java), STREAMS[:8], 30)
            self.send(self.librdkafka, STREAMS[6:10], 10)
            self.send(self.librdkafka, STREAMS[10:], 10, keyed=False)

    def finish(self):
        self.stopping.set()
        self.join()
        self.transactions.join()
        self.transact()
        for producer in self.plain:
            assert producer.flush(120) == 0
