import java.util.List;
import java.util.Map;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.common.quota.ClientQuotaAlteration;
import org.apache.kafka.common.quota.ClientQuotaEntity;

/** Arguments: a broker, a user, and the bytes that the user may write each second. Python's clients cannot do this. */
public class SetQuota {
    public static void main(String[] arguments) throws Exception {
        var user = new ClientQuotaEntity(Map.of(ClientQuotaEntity.USER, arguments[1]));
        var rate = new ClientQuotaAlteration.Op("producer_byte_rate", Double.valueOf(arguments[2]));
        try (Admin admin = Admin.create(Map.<String, Object>of("bootstrap.servers", arguments[0]))) {
            admin.alterClientQuotas(List.of(new ClientQuotaAlteration(user, List.of(rate)))).all().get();
        }
    }
}
