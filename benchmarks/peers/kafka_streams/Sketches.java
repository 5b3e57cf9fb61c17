import com.alibaba.fastjson2.JSONReader;
import com.alibaba.fastjson2.util.Fnv;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.lang.management.ManagementFactory;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.CompletableFuture;
import org.apache.datasketches.kll.KllDoublesSketch;
import org.apache.datasketches.memory.Memory;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.errors.StreamsUncaughtExceptionHandler.StreamThreadExceptionResponse;
import org.apache.kafka.streams.processor.PunctuationType;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/**
 * Kafka Streams' Processor API with a KLL sketch on the heap for each stream. A punctuation writes the sketches to an
 * in-memory store with a changelog. It runs at-least-once, on one thread, and publishes nothing.
 *
 * <p>Its arguments are BROKER TOPIC RECORDS FOLDER. For each line of input it reads the topic as a new application of
 * that name, so every run but the first is warm, and prints how long that took from the first record to the last.
 */
public class Sketches {
    static final String STORE = "sketches";
    static final Duration SAVE_INTERVAL = Duration.ofSeconds(5);
    static final int K = 200;
    static final long VALUE = Fnv.hashCode64("value");

    public static void main(String[] arguments) throws Exception {
        var input = new BufferedReader(new InputStreamReader(System.in));
        for (String name; (name = input.readLine()) != null; ) {
            var run = new Run(Long.parseLong(arguments[2]));
            var settings = settings(arguments[0], name, arguments[3]);
            try (var streams = new KafkaStreams(topology(arguments[1], run), settings)) {
                streams.setUncaughtExceptionHandler(error -> {
                    run.result.completeExceptionally(error);
                    return StreamThreadExceptionResponse.SHUTDOWN_CLIENT;
                });
                streams.start();
                run.result.join();
            }
            System.out.println(run.result.join());
        }
    }

    static Topology topology(String topic, Run run) {
        var store =
            Stores.keyValueStoreBuilder(Stores.inMemoryKeyValueStore(STORE), Serdes.String(), Serdes.ByteArray());
        return new Topology()
            .addSource("events", Serdes.String().deserializer(), Serdes.ByteArray().deserializer(), topic)
            .addProcessor("update", () -> new Update(run), "events")
            .addStateStore(store, "update");
    }

    static Properties settings(String broker, String name, String folder) {
        var settings = new Properties();
        settings.put("bootstrap.servers", broker);
        settings.put("application.id", name);
        settings.put("state.dir", folder);
        settings.put("commit.interval.ms", SAVE_INTERVAL.toMillis());
        settings.put("max.task.idle.ms", -1);
        settings.put("enable.metrics.push", false);
        settings.put("consumer.receive.buffer.bytes", -1);
        settings.put("consumer.max.poll.records", 10_000);
        settings.put("buffered.records.per.partition", 100_000);
        return settings;
    }

    /** NaN if it is missing. fastjson2 takes about half as long as Jackson's streaming parser. */
    static double valueOf(byte[] json) {
        double value = Double.NaN;
        try (var reader = JSONReader.of(json)) {
            reader.nextIfObjectStart();
            while (!reader.nextIfObjectEnd()) {
                if (reader.readFieldNameHashCode() != VALUE) {
                    reader.skipValue();
                } else if (!reader.nextIfNull()) {
                    value = reader.readDoubleValue();
                }
            }
        }
        return value;
    }

    record Summary(KllDoublesSketch sketch, long[] missing) {
        static Summary of(byte[] stored) {
            if (stored == null) {
                return new Summary(KllDoublesSketch.newHeapInstance(K), new long[1]);
            }
            var sketch = Memory.wrap(stored).region(Long.BYTES, stored.length - Long.BYTES);
            return new Summary(KllDoublesSketch.heapify(sketch), new long[] {ByteBuffer.wrap(stored).getLong()});
        }

        byte[] toBytes() {
            byte[] bytes = sketch.toByteArray();
            return ByteBuffer.allocate(Long.BYTES + bytes.length).putLong(missing[0]).put(bytes).array();
        }
    }

    static class Update implements Processor<String, byte[], Void, Void> {
        final Map<String, Summary> summaries = new HashMap<>();
        final Run run;
        KeyValueStore<String, byte[]> store;

        Update(Run run) {
            this.run = run;
        }

        @Override
        public void init(ProcessorContext<Void, Void> context) {
            store = context.getStateStore(STORE);
            context.schedule(
                SAVE_INTERVAL,
                PunctuationType.WALL_CLOCK_TIME,
                now -> summaries.forEach((stream, summary) -> store.put(stream, summary.toBytes())));
        }

        @Override
        public void process(Record<String, byte[]> record) {
            Summary summary = summaries.get(record.key());
            if (summary == null) {
                summaries.put(record.key(), summary = Summary.of(store.get(record.key())));
                run.summaries.add(summary);
            }
            double value = valueOf(record.value());
            if (Double.isNaN(value)) {
                summary.missing[0]++;
            } else {
                summary.sketch.update(value);
            }
            run.tick();
        }
    }

    /** The CPU time is that of the whole JVM. `compiling` is the time that the JIT compiler spent meanwhile. */
    static class Run {
        final CompletableFuture<String> result = new CompletableFuture<>();
        final List<Summary> summaries = new ArrayList<>();
        final long records;
        long seen;
        double[] started;

        Run(long records) {
            this.records = records;
        }

        void tick() {
            if (seen++ == 0) {
                started = clocks();
            }
            if (seen == records) {
                double[] now = clocks();
                long counted = summaries.stream().mapToLong(each -> each.sketch.getN() + each.missing[0]).sum();
                result.complete(String.format(
                    Locale.ROOT,
                    "{\"items\": %d, \"wall\": %f, \"cpu\": %f, \"compiling\": %f}",
                    counted, now[0] - started[0], now[1] - started[1], now[2] - started[2]));
            }
        }

        static double[] clocks() {
            return new double[] {
                System.nanoTime() / 1e9,
                ProcessHandle.current().info().totalCpuDuration().orElseThrow().toNanos() / 1e9,
                ManagementFactory.getCompilationMXBean().getTotalCompilationTime() / 1e3,
            };
        }
    }
}
