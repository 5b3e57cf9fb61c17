"""Three Apache Kafka nodes on loopback, each a broker and a controller, with replication 3 and two replicas in sync."""

import contextlib
import json
import random
import shutil
import signal
import uuid
from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from stream_kde.errors import UserError
from stream_kde.local.broker import LocalBroker
from stream_kde.local.processes import LOOPBACK, require_free_port
from tests.support.processes import wait_until

NODES = (1, 2, 3)
PATIENCE = 180
PROPERTIES = {
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    "auto.create.topics.enable": "false",
    "leader.imbalance.check.interval.seconds": 5,
    # Kafka's own defaults, which decide how soon a lost broker is replaced.
    "broker.heartbeat.interval.ms": 2000,
    "broker.session.timeout.ms": 9000,
    "log.cleaner.backoff.ms": 1000,
    "group.min.session.timeout.ms": 1000,
}


def lasting_port():
    """Below the ports of outgoing connections, one of which could take it while its broker is down."""
    while True:
        with contextlib.suppress(UserError):
            require_free_port(port := random.randrange(20_000, 32_000))
            return port


class Node(LocalBroker):
    def __init__(self, folder, number, controllers, cluster_id):
        voters = ",".join(f"{node}@{address}" for node, address in controllers.items())
        properties = PROPERTIES | {"node.id": number, "controller.quorum.voters": voters}
        super().__init__(
            folder / f"node-{number}", properties=properties, format_arguments=["--cluster-id", cluster_id]
        )
        self.number, self.controller, self.frozen = number, controllers[number], False
        self.move()

    def move(self):
        self.port = lasting_port()
        self.address = f"{LOOPBACK}:{self.port}"
        self.properties["listeners"] = f"PLAINTEXT://{self.address},CONTROLLER://{self.controller}"
        self.properties["advertised.listeners"] = f"PLAINTEXT://{self.address}"

    def lose_disk(self):
        """All but its identity and the controllers' log."""
        for path in (self.data_dir / "kafka").iterdir():
            if path.is_dir() and not path.name.startswith("__cluster_metadata"):
                shutil.rmtree(path)
            elif path.name.endswith(("checkpoint", "cleanshutdown")):
                path.unlink()

    def freeze(self):
        self.child.process.send_signal(signal.SIGSTOP)
        self.frozen = True

    def wake(self):
        self.child.process.send_signal(signal.SIGCONT)
        self.frozen = False

    @property
    def up(self):
        return self.child.running and not self.frozen

    def quorum(self):
        return json.loads((self.data_dir / "kafka/__cluster_metadata-0/quorum-state").read_text())


class Brokers:
    def __init__(self, folder):
        controllers, cluster_id = {node: f"{LOOPBACK}:{lasting_port()}" for node in NODES}, uuid.uuid4().hex[:22]
        self.nodes = {number: Node(folder, number, controllers, cluster_id) for number in NODES}

    def __enter__(self):
        try:
            self.start(*self.nodes.values())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in self.nodes.values():
            node.kill()

    @property
    def address(self):
        return ",".join(node.address for node in self.nodes.values())

    def start(self, *nodes):
        """Together, since none is ready until two of the three are there. Returns once all replicas are in sync."""
        with ThreadPoolExecutor() as pool:
            list(pool.map(Node.start, nodes))
        self.wait_writable()

    def _admin(self):
        """A new one, which cannot be waiting for a broker that is gone."""
        address = ",".join(node.address for node in self.nodes.values() if node.up)
        return AdminClient({"bootstrap.servers": address, "log_level": 0})

    def wait_writable(self):
        """Until every partition has a leader, and its in-sync replicas are the brokers that are up."""
        up = {number for number, node in self.nodes.items() if node.up}

        def writable():
            with contextlib.suppress(KafkaException):
                cluster = self._admin().list_topics(timeout=2)
                partitions = [each for topic in cluster.topics.values() for each in topic.partitions.values()]
                return set(cluster.brokers) == up and all(
                    each.leader in up and set(each.isrs) == up for each in partitions
                )

        wait_until(writable, f"brokers {up} to be in sync", PATIENCE, interval=0.25)

    def replication(self):
        topics = self._admin().list_topics(timeout=60).topics.values()
        return {len(partition.replicas) for topic in topics for partition in topic.partitions.values()}

    def leader(self, topic, partition):
        return self.nodes[self._admin().list_topics(timeout=60).topics[topic].partitions[partition].leader]

    def coordinator(self, group):
        admin = self._admin()
        return self.nodes[admin.describe_consumer_groups([group])[group].result(60).coordinator.id]

    def controller(self):
        def elected():
            latest = max((node.quorum() for node in self.nodes.values()), key=lambda state: state["leaderEpoch"])
            return self.nodes.get(latest["leaderId"])

        return wait_until(elected, "a controller")
