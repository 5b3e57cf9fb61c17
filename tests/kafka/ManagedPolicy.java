import java.util.Map;
import java.util.Set;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Limits of the kind that a managed service puts on new topics. */
public class ManagedPolicy implements CreateTopicPolicy {
    private static final Set<String> SETTABLE = Set.of(
        "cleanup.policy", "max.message.bytes", "min.insync.replicas", "retention.ms", "segment.bytes", "segment.ms");
    private static final Map<String, Long> LEAST = Map.of("segment.bytes", 52_428_800L, "segment.ms", 14_400_000L);

    @Override
    public void validate(RequestMetadata request) {
        if (request.topic().startsWith("__")) {
            return; // the broker's own
        }
        request.configs().forEach((name, value) -> {
            if (!SETTABLE.contains(name)) {
                throw new PolicyViolationException(name + " cannot be set");
            }
            if (LEAST.containsKey(name) && Long.parseLong(value) < LEAST.get(name)) {
                throw new PolicyViolationException(name + " must be at least " + LEAST.get(name));
            }
        });
    }

    @Override
    public void configure(Map<String, ?> configs) {}

    @Override
    public void close() {}
}
