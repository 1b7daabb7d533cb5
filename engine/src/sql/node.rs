//! Evaluates a row-by-row query, and traces each result back to the input row that it came from.

use std::collections::BTreeSet;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::LogicalPlan;

use super::evaluate::{Physical, column_of, evaluate_all, physical, physicals, test, true_rows};
use super::lookup::Lookup;
use super::scope::INPUT;
use super::traced::{RowQuery, Traced, scanned};
use super::unnest::Unnest;
use crate::rows::unnamed;
use crate::schema::Columns;
use crate::{Result, Tables};

pub enum Node {
    Scan(Option<Vec<usize>>),
    Project { input: Box<Node>, expressions: Vec<Physical>, columns: Vec<Option<usize>> },
    Filter { input: Box<Node>, condition: Physical },
    Unnest(Box<Node>, Unnest),
    Lookup(Box<Node>, Box<Lookup>),
    Union(Vec<Node>, Columns),
}

impl Node {
    pub fn tables(plan: &LogicalPlan) -> Result<BTreeSet<String>> {
        let mut names = scanned(plan)?;
        if names.remove(INPUT) { Ok(names) } else { Err("the query must select FROM input".into()) }
    }

    /// Refuses what would depend on where batches end, and names the step to use.
    pub fn refuse_batch_operations(plan: &LogicalPlan) -> Result<()> {
        let mut refused = None;
        plan.apply_with_subqueries(|node| {
            let (what, instead) = match node {
                LogicalPlan::Aggregate(_) => ("GROUP BY or an aggregate", "an `aggregate` step"),
                LogicalPlan::Distinct(_) => ("DISTINCT", "a `dedupe` step"),
                LogicalPlan::Window(_) => ("OVER", "an `over` step"),
                LogicalPlan::Sort(_) => ("ORDER BY", "an `over` step with `orderBy`"),
                LogicalPlan::Limit(_) => ("LIMIT", "an `over` step with row_number(), then a filter"),
                _ => return Ok(TreeNodeRecursion::Continue),
            };
            refused = Some(match scanned(node).is_ok_and(|names| names.contains(INPUT)) {
                true => format!("{what} on input would depend on where batches end; use {instead}"),
                false => format!("{what} on a table is not supported; fill the table from a stage with {instead}"),
            });
            Ok(TreeNodeRecursion::Continue)
        })?;
        refused.map_or(Ok(()), |message| Err(message.into()))
    }

    pub fn new(plan: &LogicalPlan) -> Result<Self> {
        let child = |plan: &LogicalPlan| Self::new(plan).map(Box::new);
        Ok(match plan {
            LogicalPlan::TableScan(scan) => Self::Scan(scan.projection.clone()),
            LogicalPlan::SubqueryAlias(alias) => Self::new(&alias.input)?,
            LogicalPlan::Projection(select) => Self::Project {
                input: child(&select.input)?,
                expressions: physicals(&select.expr, select.input.schema())?,
                columns: select.expr.iter().map(|value| column_of(value, select.input.schema())).collect(),
            },
            LogicalPlan::Filter(filter) => Self::Filter {
                input: child(&filter.input)?,
                condition: physical(&filter.predicate, filter.input.schema())?,
            },
            LogicalPlan::Unnest(unnest) => Self::Unnest(child(&unnest.input)?, Unnest::new(unnest)?),
            LogicalPlan::Join(join) => {
                let (stream, lookup) = Lookup::new(join, &|table| Ok(child(table)?))?;
                Self::Lookup(child(stream)?, Box::new(lookup))
            }
            LogicalPlan::Union(union) => {
                for branch in &union.inputs {
                    Self::tables(branch).map_err(|_| "each part of a UNION ALL must select FROM input")?;
                }
                let branches = union.inputs.iter().map(|branch| Self::new(branch));
                Self::Union(branches.collect::<Result<_>>()?, Columns::of(union.schema.as_arrow())?)
            }
            other => {
                let can = "it can project, filter, unnest and join with the pipeline's tables";
                return Err(format!("a sql step cannot do `{}`; {can}", other.display()).into());
            }
        })
    }

    /// Brings the indexes of its look-ups up to date. Gives the reasons for which table rows were left out.
    pub fn refresh(&mut self, tables: &Tables, left_out: &mut Vec<String>) -> Result<()> {
        match self {
            Self::Scan(_) => Ok(()),
            Self::Project { input, .. } | Self::Filter { input, .. } | Self::Unnest(input, _) => {
                input.refresh(tables, left_out)
            }
            Self::Lookup(input, lookup) => {
                input.refresh(tables, left_out).and_then(|()| lookup.refresh(tables, left_out))
            }
            Self::Union(branches, _) => branches.iter_mut().try_for_each(|branch| branch.refresh(tables, left_out)),
        }
    }
}

impl RowQuery for Node {
    fn run(&self, batch: &RecordBatch, tables: &Tables) -> Result<Traced> {
        match self {
            Self::Scan(None) => Ok(Traced::unchanged(batch.clone())),
            Self::Scan(Some(columns)) => Ok(Traced::unchanged(batch.project(columns)?)),
            Self::Project { input, expressions, .. } => {
                let Traced { batch, from } = input.run(batch, tables)?;
                Ok(Traced { batch: unnamed(evaluate_all(expressions, &batch)?, from.len())?, from })
            }
            Self::Filter { input, condition } => {
                let rows = input.run(batch, tables)?;
                rows.take(&true_rows(&test(condition, &rows.batch)?))
            }
            Self::Unnest(input, unnest) => unnest.run(&input.run(batch, tables)?),
            Self::Lookup(input, lookup) => lookup.run(&input.run(batch, tables)?, tables),
            Self::Union(branches, columns) => {
                let (mut batches, mut from) = (Vec::new(), Vec::new());
                for branch in branches {
                    let rows = branch.run(batch, tables)?;
                    batches.push(columns.conform(rows.batch.columns(), rows.from.len())?);
                    from.extend(rows.from);
                }
                let mut order: Vec<u32> = (0..from.len() as u32).collect();
                order.sort_by_key(|&row| from[row as usize]);
                Traced { batch: concat_batches(columns.schema(), &batches)?, from }.take(&order)
            }
        }
    }

    fn source_of(&self, column: usize) -> Option<usize> {
        match self {
            Self::Scan(projection) => projection.as_ref().map_or(Some(column), |columns| columns.get(column).copied()),
            Self::Project { input, columns, .. } => input.source_of(columns[column]?),
            Self::Filter { input, .. } => input.source_of(column),
            Self::Unnest(input, unnest) => input.source_of(unnest.source_of(column)?),
            Self::Lookup(input, lookup) => input.source_of(lookup.source_of(column)?),
            Self::Union(..) => None,
        }
    }

    fn keeps_rows_unique(&self, key_of: &dyn Fn(&str) -> Vec<usize>) -> bool {
        match self {
            Self::Scan(_) => true,
            Self::Project { input, .. } | Self::Filter { input, .. } => input.keeps_rows_unique(key_of),
            Self::Unnest(input, unnest) => !unnest.multiplies() && input.keeps_rows_unique(key_of),
            Self::Lookup(input, lookup) => lookup.finds_at_most_one(key_of) && input.keeps_rows_unique(key_of),
            Self::Union(..) => false,
        }
    }
}
