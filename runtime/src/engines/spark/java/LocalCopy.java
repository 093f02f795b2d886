package udf_runtime;

import java.io.File;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.net.URISyntaxException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import org.apache.spark.SparkEnv;
import org.apache.spark.TaskContext;
import org.apache.spark.broadcast.Broadcast;
import org.apache.spark.storage.BlockManager;
import org.apache.spark.storage.BroadcastBlockId;
import org.apache.spark.util.TaskCompletionListener;

/**
 * A torrent as a file among the session's, on one executor.
 *
 * <p>A thread of its own writes the file, so a task that is cancelled does not spoil it for others.
 * Outside a task, Spark also keeps no second copy of each chunk. The thread then stays to delete the
 * file, because `unpersist` and `destroy` tell an executor nothing but to drop the blocks.
 */
final class LocalCopy {
  private static final long POLL_MILLISECONDS = 100;

  /** Its lock also guards `tasks`, and the deletion of files. */
  private static final Map<String, LocalCopy> COPIES = new HashMap<>();

  private final Torrent torrent;
  private final File file;
  private final CompletableFuture<Void> written = new CompletableFuture<>();
  private int tasks;

  private LocalCopy(Torrent torrent) {
    this.torrent = torrent;
    file = sessionFolder().resolve(torrent.name).toFile();
  }

  /** Waits until the file is whole, and keeps it until the task ends. */
  static void keepFor(TaskContext task, Torrent torrent) {
    if (torrent.chunks.isEmpty()) {
      return;
    }
    LocalCopy copy;
    synchronized (COPIES) {
      copy = COPIES.computeIfAbsent(torrent.name, name -> new LocalCopy(torrent).start());
      copy.tasks++;
    }
    task.addTaskCompletionListener((TaskCompletionListener) ended -> copy.release());
    try {
      copy.written.get();
    } catch (ExecutionException failure) {
      String what = "`SparkOptions::peer_to_peer` could not deliver " + copy.file;
      throw new IllegalStateException(what + ": " + failure.getCause(), failure.getCause());
    } catch (InterruptedException interruption) {
      Thread.currentThread().interrupt();
      throw new IllegalStateException(interruption);
    }
  }

  /** An executor keeps a session's jars and files together. */
  private static Path sessionFolder() {
    try {
      return Path.of(LocalCopy.class.getProtectionDomain().getCodeSource().getLocation().toURI())
          .getParent();
    } catch (URISyntaxException malformed) {
      throw new IllegalStateException(malformed);
    }
  }

  private LocalCopy start() {
    Thread thread = new Thread(this::live, torrent.name);
    thread.setDaemon(true);
    thread.start();
    return this;
  }

  private void release() {
    synchronized (COPIES) {
      tasks--;
    }
  }

  private void live() {
    try {
      write();
      written.complete(null);
      while (!deleteIfUnwanted()) {
        Thread.sleep(POLL_MILLISECONDS);
      }
    } catch (Throwable failure) {
      delete();
      written.completeExceptionally(failure);
    }
  }

  private void write() throws IOException {
    List<Broadcast<byte[]>> chunks = torrent.chunks;
    List<Broadcast<byte[]>> shuffled = new ArrayList<>(chunks);
    // Executors that start together then want different chunks, and get the rest from each other.
    Collections.shuffle(shuffled);
    Path partial = Path.of(file + "-partial");
    try {
      try (RandomAccessFile output = new RandomAccessFile(partial.toFile(), "rw")) {
        for (Broadcast<byte[]> chunk : shuffled) {
          output.seek(torrent.chunkBytes * chunks.indexOf(chunk));
          output.write(chunk.value());
        }
      }
      Files.move(partial, file.toPath());
    } finally {
      Files.deleteIfExists(partial);
    }
  }

  private boolean deleteIfUnwanted() {
    BlockManager blocks = SparkEnv.get().blockManager();
    BroadcastBlockId piece = new BroadcastBlockId(torrent.chunks.get(0).id(), "piece0");
    synchronized (COPIES) {
      boolean isUnwanted = tasks == 0 && (blocks.getStatus(piece).isEmpty() || !file.exists());
      if (isUnwanted) {
        delete();
      }
      return isUnwanted;
    }
  }

  private void delete() {
    synchronized (COPIES) {
      COPIES.remove(torrent.name);
      file.delete();
    }
  }
}
