package udf_runtime;

import java.io.Serializable;
import java.util.List;
import java.util.Map;
import org.apache.spark.TaskContext;
import org.apache.spark.api.python.PythonBroadcast;
import org.apache.spark.api.python.PythonFunction;
import org.apache.spark.broadcast.Broadcast;
import org.apache.spark.util.CollectionAccumulator;
import scala.collection.immutable.Seq;

/** A Python function whose torrents are files on the executor by the time that it runs. */
record FetchingFunction(PythonFunction function, List<Torrent> torrents)
    implements PythonFunction, Serializable {

  /** A task asks for these just before it starts the function. */
  @Override
  public List<Broadcast<PythonBroadcast>> broadcastVars() {
    TaskContext task = TaskContext.get();
    if (task != null) {
      torrents.forEach(torrent -> LocalCopy.keepFor(task, torrent));
    }
    return function.broadcastVars();
  }

  @Override
  public Seq<Object> command() {
    return function.command();
  }

  @Override
  public Map<String, String> envVars() {
    return function.envVars();
  }

  @Override
  public List<String> pythonIncludes() {
    return function.pythonIncludes();
  }

  @Override
  public String pythonExec() {
    return function.pythonExec();
  }

  @Override
  public String pythonVer() {
    return function.pythonVer();
  }

  @Override
  public CollectionAccumulator<byte[]> accumulator() {
    return function.accumulator();
  }
}
