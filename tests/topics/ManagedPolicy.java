import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses settings as a managed service does. A topic whose name has "no-SETTING_" may not have that setting. */
public class ManagedPolicy implements CreateTopicPolicy {
    @Override
    public void validate(RequestMetadata request) {
        for (String name : request.configs().keySet()) {
            if (request.topic().contains("no-" + name + "_")) {
                throw new PolicyViolationException("this plan does not allow " + name);
            }
        }
    }

    @Override
    public void configure(Map<String, ?> settings) {}

    @Override
    public void close() {}
}
