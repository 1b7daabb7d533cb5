//! SQL across the zones of a lake.

mod answer;
mod functions;
mod lake;
mod names;
mod save;
mod scan;
mod versions;

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::execution::context::SQLOptions;
use datafusion::prelude::{DataFrame, Expr, SessionConfig, SessionContext};
use tailrace_api::DatasetName;
use tailrace_engine::dialect;
use tailrace_engine::plan::{RUNS, runs_content};
use tailrace_engine::protect::Keys;

use crate::{Error, Result, Table, TableState, layout};
pub use answer::{Answer, Rows, rows};
pub use lake::Lake;
use lake::{find, stores};
pub use names::parse;
use names::{Mention, Moment};
pub use save::{promote, save};
use scan::{Part, Scan};

/// What DataFusion puts before the name of a table that has no zone.
const UNZONED: &str = "datafusion.public.";

/// All tables of a lake, in the order of their names.
pub async fn tables(lake: &dyn Lake) -> Result<Vec<(DatasetName, i64, TableState)>> {
    let mut found = Vec::new();
    for (zone, store) in stores(lake).await? {
        for name in store.folders().await?.into_iter().filter(|name| name != RUNS) {
            let table = Table::open(&store, &name).await?;
            let dataset = DatasetName { zone: zone.clone(), name };
            found.extend(table.version.zip(table.live()).map(|(version, state)| (dataset, version, state.clone())));
        }
    }
    Ok(found)
}

async fn runs(lake: &dyn Lake) -> Result<Scan> {
    let mut parts = Vec::new();
    for (_, store) in stores(lake).await? {
        parts.extend(Part::all(&Table::open(&store, RUNS).await?));
    }
    Ok(Scan::new(layout::columns(None, &runs_content())?.schema().clone(), parts))
}

/// Columns of two tables may have one name, which no format can hold. The later become `name_2` and so on.
fn named_apart(rows: DataFrame) -> Result<DataFrame> {
    let (columns, mut taken) = (rows.schema().columns(), Vec::new());
    let name = |column: &datafusion::common::Column| {
        let own = columns.iter().map(|other| &other.name);
        let further =
            (2..).map(|number| format!("{}_{number}", column.name)).filter(|name| own.clone().all(|own| own != name));
        let name =
            [column.name.clone()].into_iter().chain(further).find(|name| !taken.contains(name)).unwrap_or_default();
        taken.push(name.clone());
        Expr::Column(column.clone()).alias(name)
    };
    Ok(rows.select(columns.iter().map(name).collect::<Vec<_>>())?)
}

/// Runs one `SELECT`. With `keys`, it can call `reveal()`. `as_of` is for the tables that name no version or time.
pub async fn query(lake: &dyn Lake, sql: &str, as_of: Option<&str>, keys: Option<Keys>) -> Result<Answer> {
    let mut config = SessionConfig::new();
    dialect::configure(config.options_mut());
    let (session, mut sources) = (SessionContext::new_with_config(config), Vec::new());
    functions::register(&session, keys);
    dialect::functions().into_iter().for_each(|function| session.register_udf((*function).clone()));
    let (mut statement, mentions) = names::parse(sql)?;
    if let datafusion::sql::parser::Statement::Statement(inner) = &mut statement {
        dialect::keep_long_literals(&mut **inner);
    }
    for (name, mention) in mentions {
        let provider: Arc<dyn TableProvider> = match mention {
            Mention::Runs => Arc::new(runs(lake).await?),
            Mention::Catalog => Arc::new(versions::catalog(&tables(lake).await?)?),
            Mention::Table(wanted, moment) => {
                let (dataset, table) = find(lake, &wanted).await?;
                let moment = moment.or(as_of.map(|time| Moment::Time(time.into())));
                sources.push(dataset.to_string());
                Arc::new(versions::rows(&dataset, table, moment).await?)
            }
            Mention::Changes(wanted, from, to) => {
                let (dataset, table) = find(lake, &wanted).await?;
                sources.push(dataset.to_string());
                Arc::new(versions::changes(&dataset, table, from, to).await?)
            }
            Mention::History(wanted) => Arc::new(versions::history(&find(lake, &wanted).await?.1).await?),
        };
        session.register_table(name, provider)?;
    }
    let plan = session.state().statement_to_plan(statement).await.map_err(|error| match Error::from(error) {
        Error::Invalid(why) if why.contains(UNZONED) => {
            Error::Invalid(why.replace(UNZONED, "") + "; write zone.dataset, as `SELECT * FROM catalog` lists them")
        }
        other => other,
    })?;
    SQLOptions::new().with_allow_ddl(false).with_allow_dml(false).with_allow_statements(false).verify_plan(&plan)?;
    let plan = dialect::analyze_query(plan, session.state().config_options())?;
    sources.sort();
    sources.dedup();
    Ok(Answer { rows: named_apart(session.execute_logical_plan(plan).await?)?.execute_stream().await?, sources })
}
