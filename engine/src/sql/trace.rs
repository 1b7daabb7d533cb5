//! Which columns a result is computed from, other than through `pseudonym()` or `count()`. Where that is not plain, the
//! answer errs towards more.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use datafusion::common::DFSchema;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::sql::sqlparser::ast::{self, SelectItem, Visit, Visitor};

use super::pseudonym::PSEUDONYM;

/// The columns of sources that one column is computed from.
pub type Roots = BTreeSet<String>;

/// For each column of the plan's result. `of_table` gives the same for a table.
pub fn trace(plan: &LogicalPlan, of_table: &dyn Fn(&str) -> Vec<Roots>) -> Vec<Roots> {
    let inputs: Vec<Vec<Roots>> = plan.inputs().into_iter().map(|input| trace(input, of_table)).collect();
    let each = 0..plan.schema().fields().len();
    match plan {
        LogicalPlan::TableScan(scan) => of_table(scan.table_name.table()),
        LogicalPlan::Projection(select) => {
            select.expr.iter().map(|item| of_expression(item, select.input.schema(), &inputs[0])).collect()
        }
        LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_) => inputs.concat(),
        LogicalPlan::Join(_) if inputs.iter().map(Vec::len).sum::<usize>() == each.len() => inputs.concat(),
        LogicalPlan::Unnest(unnest) => unnest.dependency_indices.iter().map(|&from| inputs[0][from].clone()).collect(),
        LogicalPlan::Union(_) => each
            .map(|column| inputs.iter().filter_map(|input| input.get(column)).flatten().cloned().collect())
            .collect(),
        _ => each.map(|_| inputs.iter().flatten().flatten().cloned().collect()).collect(),
    }
}

fn of_expression(expression: &Expr, schema: &DFSchema, input: &[Roots]) -> Roots {
    let mut roots = Roots::new();
    let _ = expression.apply(|part| {
        match part {
            Expr::ScalarFunction(call) if call.name() == PSEUDONYM => return Ok(TreeNodeRecursion::Jump),
            Expr::Column(column) => match schema.maybe_index_of_column(column).and_then(|column| input.get(column)) {
                Some(more) => roots.extend(more.iter().cloned()),
                None => roots.extend(input.iter().flatten().cloned()),
            },
            _ => {}
        }
        Ok(TreeNodeRecursion::Continue)
    });
    roots
}

#[derive(Default)]
struct Mentions {
    names: Vec<String>,
    /// How many calls that hide their arguments are open.
    hidden: usize,
}

fn hides(expression: &ast::Expr) -> bool {
    let ast::Expr::Function(call) = expression else { return false };
    [PSEUDONYM, "count"].contains(&call.name.to_string().to_lowercase().as_str())
}

impl Visitor for Mentions {
    type Break = ();

    fn pre_visit_expr(&mut self, expression: &ast::Expr) -> ControlFlow<()> {
        self.hidden += usize::from(hides(expression));
        match expression {
            _ if self.hidden > 0 => {}
            ast::Expr::Identifier(name) => self.names.push(name.value.clone()),
            ast::Expr::CompoundIdentifier(parts) => self.names.extend(parts.iter().map(|part| part.value.clone())),
            _ => {}
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expression: &ast::Expr) -> ControlFlow<()> {
        self.hidden -= usize::from(hides(expression));
        ControlFlow::Continue(())
    }
}

/// For each item of a `select` field, the names that it mentions.
pub fn mentions(items: &[SelectItem]) -> Vec<Vec<String>> {
    let of = |item: &SelectItem| {
        let mut mentions = Mentions::default();
        let _ = item.visit(&mut mentions);
        mentions.names
    };
    items.iter().map(of).collect()
}
