import static io.debezium.connector.postgresql.UnchangedToastedReplicationMessageColumn.UNCHANGED_BIGINT_ARRAY_TOAST_VALUE;
import static io.debezium.connector.postgresql.UnchangedToastedReplicationMessageColumn.UNCHANGED_INT_ARRAY_TOAST_VALUE;

import io.debezium.config.Configuration;
import io.debezium.connector.postgresql.PostgresConnectorConfig;
import io.debezium.connector.postgresql.UnchangedToastedPlaceholder;
import io.debezium.data.Envelope;
import io.debezium.data.Json;
import io.debezium.data.VariableScaleDecimal;
import java.math.BigDecimal;
import java.nio.charset.StandardCharsets;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import org.apache.kafka.connect.data.Decimal;
import org.apache.kafka.connect.data.Schema;
import org.apache.kafka.connect.data.SchemaBuilder;
import org.apache.kafka.connect.data.Struct;
import org.apache.kafka.connect.json.JsonConverter;

/** Prints a line for each case: its name, a tab, and what Connect's JsonConverter writes for it. */
public class ConnectRecords {
    static final Schema SOURCE = SchemaBuilder.struct().field("table", Schema.STRING_SCHEMA).build();
    static final Instant NOW = Instant.ofEpochSecond(1_700_000_000);

    public static void main(String[] arguments) {
        Struct noStock = change(row("stock", SchemaBuilder.int32().optional().defaultValue(0).build(), null));
        print("null with a default", noStock, Map.of());
        print("null kept", noStock, Map.of("replace.null.with.default", "false"));
        print("null with no default", change(row("stock", Schema.OPTIONAL_INT32_SCHEMA, null)), Map.of());
        print("price", change(row("price", Decimal.schema(2), new BigDecimal("12.50"))), Map.of());

        var config = new PostgresConnectorConfig(Configuration.create().with("topic.prefix", "shop").build());
        var toast = new UnchangedToastedPlaceholder(config);
        Schema ints = SchemaBuilder.array(Schema.OPTIONAL_INT32_SCHEMA).build();
        Schema longs = SchemaBuilder.array(Schema.OPTIONAL_INT64_SCHEMA).build();
        Struct unchanged = row("samples", ints, toast.getValue(UNCHANGED_INT_ARRAY_TOAST_VALUE).get());
        print("toast changed", change(row("samples", ints, List.of(95, 95))), Map.of());
        print("toast int", change(unchanged), Map.of());
        print("toast bigint", change(row("samples", longs, toast.getValue(UNCHANGED_BIGINT_ARRAY_TOAST_VALUE).get())), Map.of());
        print("toast flattened", unchanged, Map.of("schemas.enable", "false"));

        String document = "{\"_id\": {\"$numberLong\": \"9007199254740993\"}, \"price\": {\"$numberDecimal\": \"12.50\"}}";
        Struct inserted = envelope(Json.builder().optional().build()).create(document, source(), NOW);
        print("mongo", inserted, Map.of());
        print("mongo without a schema", inserted, Map.of("schemas.enable", "false"));

        for (String id : List.of("7", "9007199254740993")) {
            BigDecimal whole = new BigDecimal(id);
            Struct scaled = row("id", Decimal.schema(2), whole.setScale(2));
            Schema number = VariableScaleDecimal.schema();
            print("key " + id + " whole", row("id", Decimal.schema(0), whole), Map.of());
            print("key " + id + " scaled", scaled, Map.of());
            print("key " + id + " numeric", scaled, Map.of("decimal.format", "NUMERIC"));
            print("key " + id + " oracle", row("ID", number, VariableScaleDecimal.fromLogical(number, whole)), Map.of());
        }
    }

    static Struct row(String column, Schema schema, Object content) {
        return new Struct(SchemaBuilder.struct().optional().field(column, schema).build()).put(column, content);
    }

    static Struct source() {
        return new Struct(SOURCE).put("table", "products");
    }

    static Envelope envelope(Schema row) {
        return Envelope.defineSchema().withName("shop.Envelope").withRecord(row).withSource(SOURCE).build();
    }

    static Struct change(Struct row) {
        return envelope(row.schema()).update(null, row, source(), NOW);
    }

    static void print(String name, Struct record, Map<String, String> settings) {
        try (JsonConverter converter = new JsonConverter()) {
            converter.configure(settings, name.startsWith("key"));
            byte[] written = converter.fromConnectData("shop", record.schema(), record);
            System.out.println(name + "\t" + new String(written, StandardCharsets.UTF_8));
        }
    }
}
