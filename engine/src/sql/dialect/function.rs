//! Makes a scalar function of a closure.

use std::fmt;
use std::hash::{Hash, Hasher};

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility};

type Returns = dyn Fn(&[DataType]) -> Result<DataType> + Send + Sync;
type Invoke = dyn Fn(ScalarFunctionArgs) -> Result<ColumnarValue> + Send + Sync;

/// Two with one name are the same.
pub struct Function {
    pub name: String,
    pub aliases: Vec<String>,
    pub signature: Signature,
    pub returns: Box<Returns>,
    pub invoke: Box<Invoke>,
}

/// A function whose result has the type of its first argument.
pub fn same_type(name: &str, compute: impl Fn(&[ArrayRef]) -> Result<ArrayRef> + Send + Sync + 'static) -> ScalarUDF {
    let (signature, returns) =
        (Signature::variadic_any(Volatility::Immutable), |kinds: &[DataType]| Ok(kinds[0].clone()));
    let invoke = Box::new(move |call: ScalarFunctionArgs| on_arrays(&call.args, &compute));
    Function { name: name.into(), aliases: Vec::new(), signature, returns: Box::new(returns), invoke }.into()
}

/// Constants give a constant.
pub fn on_arrays(
    arguments: &[ColumnarValue],
    compute: impl Fn(&[ArrayRef]) -> Result<ArrayRef>,
) -> Result<ColumnarValue> {
    let result = compute(&ColumnarValue::values_to_arrays(arguments)?)?;
    match arguments.iter().all(|argument| matches!(argument, ColumnarValue::Scalar(_))) {
        true => ScalarValue::try_from_array(&result, 0).map(ColumnarValue::Scalar),
        false => Ok(ColumnarValue::Array(result)),
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        &self.name
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, kinds: &[DataType]) -> Result<DataType> {
        (self.returns)(kinds)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        (self.invoke)(call)
    }
}
