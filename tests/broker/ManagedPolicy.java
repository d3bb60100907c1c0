import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Restricts the settings of the topics whose names begin with "managed", as hosted clusters do. */
public class ManagedPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata topic) {
        for (var setting : topic.configs().entrySet()) {
            var name = setting.getKey();
            var isRefused = name.equals("min.cleanable.dirty.ratio")
                || name.equals("segment.ms") && Long.parseLong(setting.getValue()) < 14_400_000
                || name.equals("segment.bytes") && Long.parseLong(setting.getValue()) < 52_428_800
                || topic.topic().startsWith("managed-uncompacted") && name.equals("cleanup.policy");
            if (isRefused && topic.topic().startsWith("managed")) {
                throw new PolicyViolationException("Altering '" + name + "' is disallowed.");
            }
        }
    }

    public void configure(Map<String, ?> configs) {}

    public void close() {}
}
