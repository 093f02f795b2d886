package udf_runtime;

import java.io.Serializable;
import java.util.List;
import java.util.stream.Stream;
import org.apache.spark.SparkContext;
import org.apache.spark.broadcast.Broadcast;
import scala.reflect.ClassTag;

/** One value's bytes. Each chunk is a broadcast of Spark's, so no heap has to hold them all. */
final class Torrent implements Serializable {
  private static final long serialVersionUID = 1;

  /** The name of the file in which workers look for the value. */
  final String name;

  /** A plan may outlive `destroy`. It then ships no chunks, and its worker reports why. */
  volatile List<Broadcast<byte[]>> chunks = List.of();

  /** The length of each chunk but the last. */
  long chunkBytes;

  Torrent(String name) {
    this.name = name;
  }

  /** A chunk comes twice if the driver starts again after a failure. */
  synchronized void add(SparkContext context, long index, byte[] bytes) {
    expect(index);
    if (index == chunks.size()) {
      // Unlike `broadcast`, this keeps only the pieces, which Spark may move to disk.
      Broadcast<byte[]> chunk = context.broadcastInternal(bytes, true, ClassTag.apply(byte[].class));
      chunkBytes = Math.max(chunkBytes, bytes.length);
      chunks = Stream.concat(chunks.stream(), Stream.of(chunk)).toList();
    }
  }

  void expect(long count) {
    if (count > chunks.size()) {
      throw new IllegalStateException(name + " lacks the chunks before number " + count);
    }
  }

  synchronized void unpersist() {
    chunks.forEach(chunk -> chunk.unpersist(true));
  }

  synchronized void destroy() {
    List<Broadcast<byte[]>> destroyed = chunks;
    chunks = List.of();
    destroyed.forEach(chunk -> chunk.destroy(true));
  }
}
