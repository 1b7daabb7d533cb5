//! The tables and functions that DataFusion's SQL planner may use.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, LazyLock};

use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, TableReference, plan_err};
use datafusion::execution::SessionStateDefaults as Defaults;
use datafusion::logical_expr::planner::{ContextProvider, ExprPlanner};
use datafusion::logical_expr::{AggregateUDF, HigherOrderUDF, LogicalTableSource, ScalarUDF, TableSource, WindowUDF};
use tailrace_api::did_you_mean;

use super::clock::Clock;
use super::dialect;
use crate::schema::Columns;

pub static CONFIG: LazyLock<Arc<ConfigOptions>> = LazyLock::new(|| {
    let mut config = ConfigOptions::default();
    dialect::configure(&mut config);
    Arc::new(config)
});

type Registry<T> = HashMap<String, Arc<T>>;

/// Indexes functions by their names and aliases.
macro_rules! registry {
    ($functions:expr) => {{
        let mut registry = Registry::new();
        for function in $functions {
            for name in function.aliases().iter().map(String::as_str).chain([function.name()]) {
                registry.insert(name.to_owned(), Arc::clone(&function));
            }
        }
        registry
    }};
}

static SCALARS: LazyLock<Registry<ScalarUDF>> =
    LazyLock::new(|| registry!(Defaults::default_scalar_functions().into_iter().chain(dialect::functions())));
static AGGREGATES: LazyLock<Registry<AggregateUDF>> =
    LazyLock::new(|| registry!(Defaults::default_aggregate_functions()));
static WINDOWS: LazyLock<Registry<WindowUDF>> = LazyLock::new(|| registry!(Defaults::default_window_functions()));
static HIGHER_ORDER: LazyLock<Registry<HigherOrderUDF>> =
    LazyLock::new(|| registry!(Defaults::default_higher_order_functions()));
static PLANNERS: LazyLock<Vec<Arc<dyn ExprPlanner>>> = LazyLock::new(Defaults::default_expr_planners);

pub fn is_window_or_aggregate(name: &str) -> bool {
    WINDOWS.contains_key(name) || AGGREGATES.contains_key(name)
}

pub struct Provider {
    tables: BTreeMap<String, Arc<dyn TableSource>>,
    pub clock: Clock,
}

impl Provider {
    pub fn new<'a>(tables: impl Iterator<Item = (&'a str, &'a Columns)>, clock: &Clock) -> Self {
        let source = |columns: &Columns| Arc::new(LogicalTableSource::new(columns.zoned().clone())) as _;
        Self { tables: tables.map(|(name, columns)| (name.into(), source(columns))).collect(), clock: clock.clone() }
    }
}

impl ContextProvider for Provider {
    fn get_table_source(&self, name: TableReference) -> Result<Arc<dyn TableSource>> {
        let name = if name.schema().is_some() { name.to_string() } else { name.table().into() };
        match self.tables.get(&name) {
            Some(table) => Ok(table.clone()),
            None => plan_err!("no table {name:?}{}", did_you_mean(&name, self.tables.keys())),
        }
    }

    fn get_expr_planners(&self) -> &[Arc<dyn ExprPlanner>] {
        &PLANNERS
    }

    fn get_function_meta(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        self.clock.function(name).or_else(|| SCALARS.get(name).cloned())
    }

    fn get_higher_order_meta(&self, name: &str) -> Option<Arc<HigherOrderUDF>> {
        HIGHER_ORDER.get(name).cloned()
    }

    fn get_aggregate_meta(&self, name: &str) -> Option<Arc<AggregateUDF>> {
        AGGREGATES.get(name).cloned()
    }

    fn get_window_meta(&self, name: &str) -> Option<Arc<WindowUDF>> {
        WINDOWS.get(name).cloned()
    }

    fn get_variable_type(&self, _: &[String]) -> Option<DataType> {
        None
    }

    fn options(&self) -> &ConfigOptions {
        &CONFIG
    }

    fn udf_names(&self) -> Vec<String> {
        SCALARS.keys().cloned().collect()
    }

    fn higher_order_function_names(&self) -> Vec<String> {
        HIGHER_ORDER.keys().cloned().collect()
    }

    fn udaf_names(&self) -> Vec<String> {
        AGGREGATES.keys().cloned().collect()
    }

    fn udwf_names(&self) -> Vec<String> {
        WINDOWS.keys().cloned().collect()
    }
}
