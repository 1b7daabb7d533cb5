//! Why a request is not taken.

use axum::Json;
use axum::http::{StatusCode as Status, header};
use axum::response::{IntoResponse, Response};
use serde_json::json;
use tailrace_runtime::Result;

pub struct Refusal(pub Status, pub String);

pub fn refuse<T>(status: Status, message: impl ToString) -> Result<T, Refusal> {
    Err(Refusal(status, message.to_string()))
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut response = (self.0, Json(json!({"error": self.1}))).into_response();
        let advice = match self.0 {
            Status::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            Status::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "2")),
            _ => None,
        };
        response.headers_mut().extend(advice.map(|(name, value)| (name, header::HeaderValue::from_static(value))));
        response
    }
}

impl From<std::io::Error> for Refusal {
    fn from(error: std::io::Error) -> Self {
        Self(Status::INSUFFICIENT_STORAGE, format!("cannot spool the upload: {error}"))
    }
}
