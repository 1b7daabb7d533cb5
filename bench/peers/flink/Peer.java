import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.Map;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.table.api.TableEnvironment;
import org.apache.flink.table.api.TableResult;

/** Runs the statements of one workload in workloads.sql: exactly once, in one process, with state on the heap. */
public class Peer {
  static void resumeFromLatestCheckpoint(Configuration settings, Path state) throws IOException {
    try (var files = Files.walk(state)) {
      files.filter(file -> file.endsWith("_metadata"))
          .max(Comparator.comparingLong(file -> file.toFile().lastModified()))
          .ifPresent(file -> settings.setString("execution.state-recovery.path", file.getParent().toString()));
    }
  }

  public static void main(String[] args) throws Exception {
    Map<String, String> env = System.getenv();
    var settings = Configuration.fromMap(Map.of(
        "parallelism.default", "1",
        "pipeline.object-reuse", "true",
        "rest.bind-address", "127.0.0.1",
        "table.local-time-zone", "UTC",
        "execution.checkpointing.interval", env.get("COMMIT_MS") + "ms",
        "execution.checkpointing.dir", "file://" + env.get("STATE")));
    resumeFromLatestCheckpoint(settings, Path.of(env.get("STATE")));
    var tables = TableEnvironment.create(settings);
    String kafka = "'connector' = 'kafka', 'format' = 'json', 'properties.bootstrap.servers' = '%s'"
        .formatted(env.get("BROKER"));
    String input = kafka + ", 'scan.startup.mode' = 'earliest-offset', 'properties.isolation.level' = 'read_committed'";
    String output = kafka + """
        , 'topic' = '%s', 'sink.delivery-guarantee' = 'exactly-once', 'sink.transactional-id-prefix' = '%1$s',
        'sink.transaction-naming-strategy' = 'POOLING', 'properties.transaction.timeout.ms' = '60000',
        'properties.compression.type' = 'lz4', 'properties.batch.size' = '262144'""".formatted(env.get("OUTPUT"));
    String all = Files.readString(Path.of(env.get("SOURCE"), "workloads.sql"));
    String own = all.split("-- " + env.get("WORKLOAD") + "\n")[1].split("\n\n")[0];
    TableResult last = null;
    for (String statement : own.strip().split(";")) {
      last = tables.executeSql(
          statement.replace("$CARS", env.get("INPUT")).replace("$INPUT", input).replace("$OUTPUT", output));
    }
    last.await();
  }
}
