//! The columns and tables that the SQL of a step can name.

use std::collections::BTreeMap;

use arrow::compute::SortOptions;
use arrow::datatypes::DataType;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::planner::SqlToRel;
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::parser::Parser;

use super::clock::Clock;
use super::dialect;
use super::evaluate::{Physical, column_of, optimize, physical};
use super::provider::{CONFIG, Provider};
use super::syntax::{parse, parse_order, statement};
use crate::Result;
use crate::schema::{Columns, type_name};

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
