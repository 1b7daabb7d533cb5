//! `tailrace console`. The operator serves the pages and the figures. Queries run here, with the user's own rights, so
//! the operator needs no zone's token and no query can exhaust its memory.

use std::sync::Arc;

use anyhow::{Context, Result};
use axum::extract::State;
use axum::http::{Method, StatusCode, Uri, header::CONTENT_TYPE};
use axum::middleware::from_fn;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};
use tailrace_lake::query::query;
use tailrace_operator::console::only_local;

use crate::cluster::{self, Archivers, Cluster, Operator};
use crate::process;
use crate::query::cells;

#[derive(clap::Args)]
pub struct Args {
    /// The local port; 0 takes any that is free
    #[arg(short, long, default_value_t = 8765)]
    port: u16,
    /// Where the chart is installed [default: found by the operator's Lease]
    #[arg(long, env = "TAILRACE_OPERATOR_NAMESPACE", value_name = "NAMESPACE")]
    operator_namespace: Option<String>,
    #[command(flatten)]
    cluster: cluster::Args,
}

struct Desk {
    cluster: Cluster,
    operator: Operator,
}

#[derive(Deserialize)]
struct Question {
    namespace: String,
    sql: String,
}

pub fn main(args: &Args) -> Result<()> {
    process::log("warn");
    process::runtime()?.block_on(async {
        let cluster = args.cluster.connect().await?;
        let operator = Operator::new(&cluster, args.operator_namespace.clone())?;
        operator.call(Method::GET, "/", Vec::new()).await?;
        let listener = process::listen(([127, 0, 0, 1], args.port).into()).context("choose another --port")?;
        let page =
            args.cluster.namespace.as_ref().map(|namespace| format!("#/overview/{namespace}")).unwrap_or_default();
        println!("The console is at http://{}/{page} until you press Ctrl-C.", listener.local_addr()?);
        let routes = Router::new().route("/api/query", post(answer)).fallback(get(pass_on)).layer(from_fn(only_local));
        let routes = routes.with_state(Arc::new(Desk { cluster, operator }));
        Ok(axum::serve(tokio::net::TcpListener::from_std(listener)?, routes).await?)
    })
}

async fn pass_on(State(desk): State<Arc<Desk>>, uri: Uri) -> Response {
    let passed = async {
        let response = desk.operator.call(Method::GET, uri.path(), Vec::new()).await?;
        let (status, kind) = (response.status(), response.headers().get(CONTENT_TYPE).cloned());
        anyhow::Ok((status, kind.map(|kind| [(CONTENT_TYPE, kind)]), response.bytes().await?))
    };
    passed.await.map_err(|error| (StatusCode::BAD_GATEWAY, format!("{error:#}"))).into_response()
}

/// With a reader's token and without keys, so it can neither write nor see a protected value.
async fn answer(State(desk): State<Arc<Desk>>, Json(Question { namespace, sql }): Json<Question>) -> Response {
    let answered = async {
        let is_name = !namespace.is_empty() && namespace.bytes().all(|c| c.is_ascii_alphanumeric() || c == b'-');
        anyhow::ensure!(is_name, "{namespace:?} is no namespace");
        let lake = Archivers::new(Cluster { namespace, ..desk.cluster.clone() }, false);
        let mut rows = query(&lake, &sql, None, None).await?.rows;
        let (cells, count) = cells(&mut rows, false).await?;
        let column = |field: &arrow::datatypes::FieldRef| {
            let kind = field.data_type();
            json!({"name": field.name(), "number": kind.is_numeric(), "time": kind.is_temporal()})
        };
        let columns: Value = rows.schema().fields().iter().map(column).collect();
        Ok(Json(json!({"columns": columns, "more": count > cells.len(), "rows": cells})))
    };
    answered.await.map_err(|error| (StatusCode::UNPROCESSABLE_ENTITY, format!("{error:#}"))).into_response()
}
