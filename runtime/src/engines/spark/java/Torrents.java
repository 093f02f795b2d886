package udf_runtime;

import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.spark.SparkContext;
import org.apache.spark.scheduler.SparkListener;
import org.apache.spark.scheduler.SparkListenerEvent;
import org.apache.spark.sql.ExperimentalMethods;
import org.apache.spark.sql.api.java.UDF4;
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan;
import org.apache.spark.sql.catalyst.rules.Rule;
import org.apache.spark.sql.classic.SparkSession;
import org.apache.spark.sql.connect.service.SparkListenerConnectSessionClosed;

/**
 * The server's side of a session's peer-to-peer broadcasts.
 *
 * <p>The driver registers this as a SQL function, which runs the constructor on the server. It then
 * calls the function on literal rows, which Spark's optimizer evaluates there too.
 */
public final class Torrents implements UDF4<String, String, Long, byte[], Boolean> {
  private static final long serialVersionUID = 1;

  private final transient Map<String, Torrent> torrents = new ConcurrentHashMap<>();
  private final transient SparkContext context;

  public Torrents() {
    SparkSession session = SparkSession.active();
    context = session.sparkContext();

    // Only the session's own jars reach the executors of its copies, as a streaming query makes.
    String jar = "files/" + Torrents.class.getPackageName() + ".jar";
    session.addArtifact(session.artifactManager().artifactPath().resolve(jar).toUri());

    ExperimentalMethods hooks = session.experimental();
    synchronized (hooks) {
      Rule<LogicalPlan> rule = new AttachTorrents(torrents);
      hooks.extraOptimizations_$eq(hooks.extraOptimizations().toList().$colon$colon(rule));
    }
  }

  /** `subject` is a broadcast's file name, except that `open` takes the id of the session. */
  @Override
  public Boolean call(String verb, String subject, Long index, byte[] chunk) {
    if (context == null) {
      throw new IllegalStateException("the optimizer's rule ConvertToLocalRelation did not run");
    }
    switch (verb) {
      case "open" -> context.addSparkListener(new DestroyAtClose(subject));
      case "add" -> torrents.computeIfAbsent(subject, Torrent::new).add(context, index, chunk);
      case "expect" -> torrents.getOrDefault(subject, new Torrent(subject)).expect(index);
      case "unpersist" -> torrents.getOrDefault(subject, new Torrent(subject)).unpersist();
      case "destroy" -> destroy(subject);
      default -> throw new IllegalArgumentException(verb);
    }
    return true;
  }

  private void destroy(String name) {
    Torrent torrent = torrents.remove(name);
    if (torrent != null) {
      torrent.destroy();
    }
  }

  /** Spark would free the blocks only at some garbage collection after the session's end. */
  private final class DestroyAtClose extends SparkListener {
    private final String sessionId;

    DestroyAtClose(String sessionId) {
      this.sessionId = sessionId;
    }

    @Override
    public void onOtherEvent(SparkListenerEvent event) {
      if (event instanceof SparkListenerConnectSessionClosed closed
          && closed.sessionId().equals(sessionId)) {
        context.removeSparkListener(this);
        // It waits for the executors, which the thread of Spark's events must not.
        CompletableFuture.runAsync(() -> torrents.keySet().forEach(Torrents.this::destroy));
      }
    }
  }
}
