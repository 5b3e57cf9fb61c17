"""A local broker like a company's: ACLs, a policy on new topics, quotas, and logins that expire every two seconds.

Its plain port has every right.
"""

import os
import subprocess
from pathlib import Path

from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
)

from stream_kde.local.broker import LocalBroker
from stream_kde.local.java import find_java, kafka_jars
from stream_kde.local.processes import free_port
from tests.support.processes import wait_until

USER, PASSWORD = "worker", "correct-horse-1729"
LOGIN = {
    "STREAM_KDE_SECURITY_PROTOCOL": "SASL_PLAINTEXT",
    "STREAM_KDE_SECURITY_USERNAME": USER,
    "STREAM_KDE_SECURITY_PASSWORD": PASSWORD,
}
OPERATIONS = {
    "Read": AclOperation.READ,
    "Write": AclOperation.WRITE,
    "Create": AclOperation.CREATE,
    "DescribeConfigs": AclOperation.DESCRIBE_CONFIGS,
}


class ManagedBroker(LocalBroker):
    def __init__(self, folder):
        self.class_path = os.pathsep.join(map(str, [folder, *kafka_jars().glob("*.jar")]))
        compiler = ["-m", "jdk.compiler/com.sun.tools.javac.Main", "-proc:none", "-cp", self.class_path, "-d", folder]
        self.java(*compiler, *Path(__file__).parent.glob("*.java"))
        port = free_port()
        self.login_address = f"127.0.0.1:{port}"
        login = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
        properties = {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "create.topic.policy.class.name": "ManagedPolicy",
            "listener.name.sasl_plaintext.sasl.enabled.mechanisms": "PLAIN",
            "listener.name.sasl_plaintext.plain.sasl.jaas.config": login,
            "connections.max.reauth.ms": 2000,
        }
        super().__init__(folder / "data", properties=properties, listeners={"SASL_PLAINTEXT": port}, plugins=[folder])

    @staticmethod
    def java(*arguments):
        options = ["-XX:TieredStopAtLevel=1", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
        subprocess.run([find_java(), *options, *map(str, arguments)], check=True)

    def grant_only(self, rights, group):
        """`rights` has the names of the rights on each topic. The group may be read, unless it is None."""
        admin, pattern = AdminClient({"bootstrap.servers": self.address}), ResourcePatternType
        everything = AclBindingFilter(
            ResourceType.ANY, None, pattern.ANY, None, None, AclOperation.ANY, AclPermissionType.ANY
        )
        wanted = [(ResourceType.TOPIC, topic, right) for topic, each in rights.items() for right in each]
        wanted += [(ResourceType.GROUP, group, "Read")] if group else []
        bindings = {
            AclBinding(kind, name, pattern.LITERAL, f"User:{USER}", "*", OPERATIONS[right], AclPermissionType.ALLOW)
            for kind, name, right in wanted
        }

        def granted():
            return set(admin.describe_acls(everything).result(60))

        for old in granted() - bindings:
            details = old.restype, old.name, old.resource_pattern_type, old.principal, old.host, old.operation
            for done in admin.delete_acls([AclBindingFilter(*details, old.permission_type)]).values():
                done.result(60)
        if new := list(bindings - granted()):
            for done in admin.create_acls(new).values():
                done.result(60)
        wait_until(lambda: granted() == bindings, "the broker to have the ACLs")

    def limit_writes(self, bytes_a_second):
        self.java("-cp", self.class_path, "SetQuota", self.address, USER, bytes_a_second)
