package udf_runtime;

import java.util.List;
import java.util.Map;
import org.apache.spark.api.python.PythonFunction;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.PythonFuncExpression;
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan;
import org.apache.spark.sql.catalyst.rules.Rule;
import scala.runtime.AbstractPartialFunction;

/**
 * Gives each Python UDF of a plan the torrents that its command names.
 *
 * <p>An extra argument could carry them too, but it would change the column's name, cost a call for
 * each row, and be missing from a call in SQL.
 */
final class AttachTorrents extends Rule<LogicalPlan> {
  private final Map<String, Torrent> torrents;

  AttachTorrents(Map<String, Torrent> torrents) {
    this.torrents = torrents;
  }

  @Override
  public LogicalPlan apply(LogicalPlan plan) {
    return torrents.isEmpty() ? plan : plan.transformAllExpressions(new Attach());
  }

  private List<Torrent> namedBy(PythonFunction function) {
    StringBuilder command = new StringBuilder();
    function.command().foreach(letter -> command.append((char) ((Byte) letter & 0xff)));
    return torrents.values().stream()
        .filter(torrent -> command.indexOf('"' + torrent.name + '"') >= 0)
        .toList();
  }

  private final class Attach extends AbstractPartialFunction<Expression, Expression> {
    @Override
    public boolean isDefinedAt(Expression expression) {
      return expression instanceof PythonFuncExpression call
          && !(call.func() instanceof FetchingFunction);
    }

    @Override
    public Expression apply(Expression expression) {
      PythonFunction function = ((PythonFuncExpression) expression).func();
      List<Torrent> named = namedBy(function);
      if (named.isEmpty()) {
        return expression;
      }
      // The constructors differ between kinds of UDF, and between releases of Spark.
      Object[] fields = new Object[expression.productArity()];
      for (int index = 0; index < fields.length; index++) {
        Object field = expression.productElement(index);
        fields[index] = field == function ? new FetchingFunction(function, named) : field;
      }
      return expression.makeCopy(fields);
    }
  }
}
