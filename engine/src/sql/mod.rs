//! SQL, planned once by DataFusion and then evaluated batch by batch without a session.

mod clock;
pub mod dialect;
mod explain;
mod lookup;
mod node;
mod provider;
mod pseudonym;
mod sum;
mod trace;
mod unnest;
mod widen;

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch};
use arrow::compute::SortOptions;
use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, DFSchemaRef, ScalarValue};
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, LogicalPlan, Operator, Projection};
use datafusion::optimizer::simplify_expressions::SimplifyExpressions;
use datafusion::optimizer::{Optimizer, OptimizerContext, OptimizerRule};
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Column, NegativeExpr, lit};
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use datafusion::sql::planner::SqlToRel;
use datafusion::sql::sqlparser::ast::{self, Statement};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::Token;

use crate::Result;
use crate::schema::{Columns, floats, is_zoned, type_name};
pub use clock::Clock;
pub use explain::{explain, explain_arrow};
pub use node::{Node, Traced};
pub use provider::is_window_or_aggregate;
use provider::{CONFIG, Provider};
pub use trace::{Roots, mentions, trace};
pub use widen::widen;

pub type Physical = Arc<dyn PhysicalExpr>;
pub type Rule = Arc<dyn OptimizerRule + Send + Sync>;

/// The name of a step's input in SQL.
pub const INPUT: &str = "input";

/// What a step's SQL can see.
pub struct Scope {
    provider: Provider,
}

/// An expression over `input`.
pub struct Expression {
    pub physical: Physical,
    pub kind: DataType,
    /// The column that it is, if it is just that.
    pub column: Option<usize>,
}

impl Scope {
    pub fn new(input: &Columns, clock: &Clock) -> Self {
        Self::with_tables(input, &BTreeMap::new(), clock)
    }

    pub fn with_tables(input: &Columns, tables: &BTreeMap<String, Columns>, clock: &Clock) -> Self {
        let tables = tables.iter().map(|(name, columns)| (name.as_str(), columns)).chain([(INPUT, input)]);
        Self { provider: Provider::new(tables, clock) }
    }

    /// The plan of one `SELECT`, with its types checked and nothing moved yet.
    pub fn plan(&self, query: &str) -> Result<LogicalPlan> {
        let mut statement = statement(query)?;
        dialect::keep_long_literals(&mut statement);
        let plan = SqlToRel::new(&self.provider).sql_statement_to_plan(statement)?;
        Ok(dialect::analyze(plan, &CONFIG, self.provider.clock.rounds)?)
    }

    pub fn expression(&self, text: &str) -> Result<Expression> {
        let parsed = parse(text, Parser::parse_expr)?;
        let plan = optimize(self.plan(&format!("SELECT ({parsed}) AS value FROM {INPUT}"))?, [])?;
        match &plan {
            LogicalPlan::Projection(select) if matches!(*select.input, LogicalPlan::TableScan(_)) => {
                let schema = select.input.schema();
                let (physical, kind) = (physical(&select.expr[0], schema)?, plan.schema().field(0).data_type().clone());
                Ok(Expression { physical, kind, column: column_of(&select.expr[0], schema) })
            }
            _ => Err(format!("`{text}` must give one value for each row, without an aggregate or unnest").into()),
        }
    }

    pub fn condition(&self, text: &str) -> Result<Physical> {
        match self.expression(text)? {
            Expression { physical, kind: DataType::Boolean, .. } => Ok(physical),
            Expression { kind, .. } => Err(format!("`{text}` is {}, not a condition", type_name(&kind)).into()),
        }
    }

    /// An `ORDER BY` list.
    pub fn order(&self, text: &str) -> Result<Vec<(Expression, SortOptions)>> {
        let term = |term: ast::OrderByExpr| {
            let descending = term.options.asc == Some(false);
            let options = SortOptions { descending, nulls_first: term.options.nulls_first.unwrap_or(descending) };
            Ok((self.expression(&term.expr.to_string())?, options))
        };
        parse_order(text)?.into_iter().map(term).collect()
    }
}

/// Parses all of `text` by one rule of the grammar.
pub fn parse<T>(text: &str, rule: impl FnOnce(&mut Parser<'static>) -> Result<T, ParserError>) -> Result<T> {
    let whole = || {
        let mut parser = Parser::new(&GenericDialect).try_with_sql(text)?;
        let parsed = rule(&mut parser)?;
        match parser.peek_token() {
            next if next.token == Token::EOF => Ok(parsed),
            next => parser.expected("the end", next),
        }
    };
    whole().map_err(|error| error.to_string().replace("sql parser error", "cannot parse the SQL").into())
}

/// The names that a query uses as tables.
pub fn relations(query: &str) -> Result<Vec<String>> {
    let mut names = Vec::new();
    let _ = ast::visit_relations(&statement(query)?, |relation| {
        let name = relation.0.last().and_then(|part| part.as_ident());
        names.extend(name.map(|name| name.value.to_lowercase()));
        std::ops::ControlFlow::<()>::Continue(())
    });
    Ok(names)
}

pub fn statement(query: &str) -> Result<Statement> {
    match parse(query.trim_end().trim_end_matches(';'), Parser::parse_statement)? {
        query @ Statement::Query(_) => Ok(query),
        _ => Err("expected SELECT … FROM input".into()),
    }
}

pub fn parse_order(text: &str) -> Result<Vec<ast::OrderByExpr>> {
    parse(text, |parser| parser.parse_comma_separated(Parser::parse_order_by_expr))
}

/// A `select` field: expressions that may have names.
pub fn parse_select(text: &str) -> Result<Vec<ast::SelectItem>> {
    parse(text, Parser::parse_projection)
}

pub fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// Applies `rules` after simplification, without which some functions cannot be evaluated.
pub fn optimize(plan: LogicalPlan, rules: impl IntoIterator<Item = Rule>) -> Result<LogicalPlan> {
    let rules = [Arc::new(SimplifyExpressions::new()) as Rule].into_iter().chain(rules).collect();
    let context = OptimizerContext::new_with_config_options(CONFIG.clone());
    Ok(Optimizer::with_rules(rules).optimize(plan, &context, |_, _| {})?)
}

/// Makes one projection of two. Simplification adds one, for example where it turns `sum(a + 1)` into a sum and a count.
pub fn merged(plan: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Projection(outer) = &plan else { return Ok(plan) };
    let LogicalPlan::Projection(inner) = outer.input.as_ref() else { return Ok(plan) };
    let inline = |part: Expr| {
        Ok(match &part {
            Expr::Column(column) => Transformed::yes(inner.expr[inner.schema.index_of_column(column)?].clone()),
            _ => Transformed::no(part),
        })
    };
    let items = outer.expr.iter().map(|item| Ok(item.clone().transform_up(inline)?.data)).collect::<Result<_>>()?;
    Ok(LogicalPlan::Projection(Projection::try_new_with_schema(items, inner.input.clone(), outer.schema.clone())?))
}

/// What DataFusion asks for to turn logical expressions into physical ones.
pub fn environment() -> (ExecutionProps, PhysicalPlanningContext) {
    let mut properties = ExecutionProps::new();
    properties.config_options = Some(CONFIG.clone());
    (properties, PhysicalPlanningContext::default())
}

/// An expression ready to evaluate. Arithmetic that overflows fails, where DataFusion would wrap around.
pub fn physical(expression: &Expr, schema: &DFSchema) -> Result<Physical> {
    if expression.exists(|part| Ok(matches!(part, Expr::Exists(_) | Expr::InSubquery(_) | Expr::ScalarSubquery(_))))? {
        return Err("a subquery can only be a condition, WHERE EXISTS (…) or WHERE x IN (…); else use LEFT JOIN".into());
    }
    let (properties, context) = environment();
    checked(create_physical_expr(expression, schema, &properties, &context)?, schema)
}

pub fn checked(expression: Physical, schema: &DFSchema) -> Result<Physical> {
    let check = |mut node: Physical| {
        // A batch has its times in UTC.
        if node.downcast_ref::<Column>().is_some()
            && let kind = node.data_type(schema.as_arrow())?
            && is_zoned(&kind)
        {
            return Ok(Transformed::yes(Arc::new(CastExpr::new(node, kind, None)) as Physical));
        }
        if let Some(negative) = node.downcast_ref::<NegativeExpr>()
            && let kind = negative.data_type(schema.as_arrow())?
            && kind.is_signed_integer()
        {
            node =
                Arc::new(BinaryExpr::new(lit(ScalarValue::new_zero(&kind)?), Operator::Minus, negative.arg().clone()));
        }
        Ok(match node.downcast_ref::<BinaryExpr>() {
            Some(sum) if matches!(sum.op(), Operator::Plus | Operator::Minus | Operator::Multiply) => {
                let sum = BinaryExpr::new(sum.left().clone(), *sum.op(), sum.right().clone());
                Transformed::yes(Arc::new(sum.with_fail_on_overflow(true)) as Physical)
            }
            _ => Transformed::no(node),
        })
    };
    Ok(expression.transform_up(check)?.data)
}

pub fn physicals<'a>(expressions: impl IntoIterator<Item = &'a Expr>, schema: &DFSchemaRef) -> Result<Vec<Physical>> {
    expressions.into_iter().map(|expression| physical(expression, schema)).collect()
}

pub fn column_of(expression: &Expr, schema: &DFSchema) -> Option<usize> {
    match expression {
        Expr::Alias(alias) => column_of(&alias.expr, schema),
        Expr::Column(column) => schema.maybe_index_of_column(column),
        _ => None,
    }
}

pub fn evaluate(expression: &Physical, batch: &RecordBatch) -> Result<ArrayRef> {
    Ok(floats::one_nan(&expression.evaluate(batch)?.into_array(batch.num_rows())?))
}

pub fn evaluate_all(expressions: &[Physical], batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
    expressions.iter().map(|expression| evaluate(expression, batch)).collect()
}

pub fn test(condition: &Physical, batch: &RecordBatch) -> Result<BooleanArray> {
    Ok(crate::schema::convert(&evaluate(condition, batch)?, &DataType::Boolean)?.as_boolean().clone())
}

/// The positions at which a condition is true, and not false or null.
pub fn true_rows(condition: &BooleanArray) -> Vec<u32> {
    match condition.nulls() {
        Some(nulls) => (condition.values() & nulls.inner()).set_indices_u32().collect(),
        None => condition.values().set_indices_u32().collect(),
    }
}

/// Whether it calls a function such as `now()` or `random()`.
pub(crate) fn is_volatile(plan: &LogicalPlan) -> Result<bool> {
    let mut volatile = false;
    plan.apply_with_subqueries(|node| {
        volatile |= node.expressions().iter().any(|expression| expression.is_volatile());
        Ok(datafusion::common::tree_node::TreeNodeRecursion::Continue)
    })?;
    Ok(volatile)
}

/// For a step that must get the same values for a row when that is taken back or restored.
pub(crate) fn require_stable(plan: &LogicalPlan) -> Result<()> {
    match is_volatile(plan)? {
        true => Err("now() and random() would change a row's result later; compute them in a sql step before".into()),
        false => Ok(()),
    }
}
