//! What can go wrong, in words for the user.

use arrow::error::ArrowError;
use datafusion::common::{DataFusionError, SchemaError};
use tailrace_api::did_you_mean;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(String),
    #[error("{}", explain_arrow(.0))]
    Arrow(#[from] ArrowError),
    #[error("{}", explain(.0))]
    DataFusion(#[from] DataFusionError),
}

impl From<String> for Error {
    fn from(message: String) -> Self {
        Self::Invalid(message)
    }
}

impl From<&str> for Error {
    fn from(message: &str) -> Self {
        Self::Invalid(message.into())
    }
}

fn explain(error: &DataFusionError) -> String {
    match error.find_root() {
        DataFusionError::SchemaError(error, _) => match error.as_ref() {
            SchemaError::FieldNotFound { field, valid_fields } => {
                let relation = field.relation.as_ref();
                if let Some(relation) = relation.filter(|_| valid_fields.iter().all(|v| v.relation != field.relation)) {
                    let names =
                        valid_fields.iter().flat_map(|v| v.relation.iter().map(|r| r.table()).chain([&*v.name]));
                    return format!(
                        "no table or column {:?}{}",
                        relation.table(),
                        did_you_mean(relation.table(), names)
                    );
                }
                let beside = valid_fields.iter().filter(|valid| relation.is_none() || valid.relation == field.relation);
                format!("no column {:?}{}", field.name, did_you_mean(&field.name, beside.map(|valid| &valid.name)))
            }
            SchemaError::AmbiguousReference { field } => {
                format!("more than one table has a column {:?}; put the table's name before it", field.name)
            }
            other => other.to_string(),
        },
        DataFusionError::ArrowError(error, _) => explain_arrow(error),
        DataFusionError::Collection(errors) if !errors.is_empty() => explain(&errors[0]),
        other => {
            let message = other.message();
            let lines = message.lines().map(str::trim).take_while(|line| !line.starts_with("This issue was likely"));
            lines.collect::<Vec<_>>().join(" ")
        }
    }
}

fn explain_arrow(error: &ArrowError) -> String {
    match error {
        ArrowError::DivideByZero => "division by zero".into(),
        ArrowError::CastError(message)
        | ArrowError::ParseError(message)
        | ArrowError::ComputeError(message)
        | ArrowError::InvalidArgumentError(message) => message.clone(),
        other => other.to_string(),
    }
}
