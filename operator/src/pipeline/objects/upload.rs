//! The Service and the token of a stage that takes uploads.

use k8s_openapi::api::core::v1::{Secret, Service};
use serde_json::json;

use super::{StageObjects, UPLOAD_PORT, typed};
use crate::{Error, Result};

impl StageObjects<'_> {
    pub fn service(&self) -> Result<Service> {
        let ports = [json!({"name": "upload", "port": UPLOAD_PORT, "targetPort": "upload", "appProtocol": "http"})];
        typed(
            json!({"metadata": self.metadata(&self.name, self.pipeline), "spec": {"selector": self.selector(), "ports": ports}}),
        )
    }

    /// It belongs to the Service and goes with that, so the operator needs no right to delete Secrets.
    pub fn token(&self, service: &Service) -> Result<Secret> {
        let mut token = [0; 24];
        getrandom::fill(&mut token).map_err(Error::internal)?;
        typed(json!({"metadata": self.metadata(&self.name, service), "stringData": {"token": hex::encode(token)}}))
    }
}
