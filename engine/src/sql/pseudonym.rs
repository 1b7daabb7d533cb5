//! `pseudonym(value)`: the same text for the same value, from which nobody without the key can tell the value.

use std::sync::Arc;

use arrow::array::{AsArray, StringArray};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility};

use crate::protect::Key;

pub const PSEUDONYM: &str = "pseudonym";

#[derive(Debug)]
struct Pseudonym(Signature, Option<Key>);

pub fn function(key: Option<Key>) -> Arc<ScalarUDF> {
    Arc::new(Pseudonym(Signature::any(1, Volatility::Immutable), key).into())
}

// One query has one key.
impl PartialEq for Pseudonym {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Pseudonym {}

impl std::hash::Hash for Pseudonym {
    fn hash<H: std::hash::Hasher>(&self, _: &mut H) {}
}

impl Pseudonym {
    fn key(&self) -> Result<&Key> {
        let Some(key) = &self.1 else {
            return plan_err!(
                "pseudonym() needs a zone's key; name this pipeline in the readers of a zone that it uses"
            );
        };
        Ok(key)
    }
}

impl ScalarUDFImpl for Pseudonym {
    fn name(&self) -> &str {
        PSEUDONYM
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        self.key().map(|_| DataType::Utf8)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let (key, values) = (self.key()?, cast(&call.args[0].to_array(call.number_rows)?, &DataType::Utf8)?);
        let pseudonyms = values.as_string::<i32>().iter().map(|value| value.map(|value| key.pseudonym(value)));
        Ok(ColumnarValue::Array(Arc::new(pseudonyms.collect::<StringArray>())))
    }
}
