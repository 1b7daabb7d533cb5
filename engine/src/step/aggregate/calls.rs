//! The aggregate functions that a step calls, evaluated by DataFusion's accumulators for many groups at once.

use std::{ops::Range, sync::Arc};

use arrow::array::{ArrayRef, AsArray, BooleanArray};
use arrow::compute::{SortColumn, lexsort_to_indices, take, take_arrays};
use arrow::datatypes::DataType;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::{EmitTo, Expr, GroupsAccumulator};
use datafusion::physical_expr::GroupsAccumulatorAdapter;
use datafusion::physical_expr::aggregate::{AggregateFunctionExpr, LoweredAggregateBuilder};
use datafusion::physical_expr::expressions::Literal;

use crate::Result;
use crate::schema::{convert, floats};
use crate::sql::{self, Physical};

/// A constant is not a column, so `count(*)` costs no memory per row.
enum Argument {
    Input(usize),
    Constant(ScalarValue),
}

pub struct Call {
    function: Arc<AggregateFunctionExpr>,
    arguments: Vec<Argument>,
    pub argument_types: Vec<DataType>,
    /// The input that holds its `FILTER`.
    pub filter: Option<usize>,
    states: Range<usize>,
}

pub struct Calls {
    pub all: Vec<Call>,
    /// What the calls need of each row, each expression once.
    pub inputs: Vec<Physical>,
    pub input_types: Vec<DataType>,
    pub state_types: Vec<DataType>,
}

impl Call {
    pub fn kind(&self) -> DataType {
        self.function.field().data_type().clone()
    }

    /// The function's name, if it is called without `DISTINCT` or an order.
    pub fn plain_name(&self) -> Option<&str> {
        (!self.function.is_distinct() && self.function.order_bys().is_empty()).then(|| self.function.fun().name())
    }

    pub fn arguments(&self, inputs: &[ArrayRef], rows: usize) -> Result<Vec<ArrayRef>> {
        let array = |argument: &Argument| -> Result<ArrayRef> {
            match argument {
                Argument::Input(input)
                    if self.function.is_distinct() || self.function.fun().name() == "approx_distinct" =>
                {
                    Ok(floats::as_key(&inputs[*input]))
                }
                Argument::Input(input) => Ok(inputs[*input].clone()),
                Argument::Constant(value) => Ok(value.to_array_of_size(rows)?),
            }
        };
        // A changelog may hold times without their zone.
        self.arguments
            .iter()
            .zip(&self.argument_types)
            .map(|(argument, kind)| convert(&array(argument)?, kind))
            .collect()
    }

    /// Whether it relies on getting its rows in the order of its `ORDER BY`, as `nth_value` does.
    fn needs_order(&self) -> bool {
        !self.function.order_bys().is_empty() && self.function.order_sensitivity().hard_requires()
    }

    /// An accumulator that has taken these rows and no others.
    pub fn accumulate(
        &self,
        arguments: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        let mut accumulator = self.accumulator()?;
        if !self.needs_order() {
            accumulator.update_batch(arguments, groups, filter, count)?;
            return Ok(accumulator);
        }
        let terms = self.function.order_bys();
        let keys = arguments[arguments.len() - terms.len()..].iter().zip(terms);
        let keys: Vec<_> =
            keys.map(|(values, term)| SortColumn { values: values.clone(), options: Some(term.options) }).collect();
        let order = lexsort_to_indices(&keys, None)?;
        let groups: Vec<usize> = order.values().iter().map(|&row| groups[row as usize]).collect();
        let filter = filter.map(|filter| take(filter, &order, None)).transpose()?;
        accumulator.update_batch(
            &take_arrays(arguments, &order, None)?,
            &groups,
            filter.as_ref().map(AsArray::as_boolean),
            count,
        )?;
        Ok(accumulator)
    }

    fn accumulator(&self) -> Result<Box<dyn GroupsAccumulator>> {
        // That of `bit_xor` overlooks `DISTINCT`.
        let overlooks = self.function.is_distinct() && self.function.fun().name() == "bit_xor";
        if self.function.groups_accumulator_supported() && !overlooks {
            return Ok(self.function.create_groups_accumulator()?);
        }
        let function = self.function.clone();
        Ok(Box::new(GroupsAccumulatorAdapter::new(move || function.create_accumulator())))
    }
}

impl Calls {
    pub fn new(expressions: &[Expr], schema: &DFSchema) -> Result<Self> {
        let mut calls = Self { all: Vec::new(), inputs: Vec::new(), input_types: Vec::new(), state_types: Vec::new() };
        let (properties, context) = sql::environment();
        for expression in expressions {
            let call =
                LoweredAggregateBuilder::new(expression, schema, schema.as_arrow(), &properties, &context).build()?;
            let function = call.aggregate;
            // Some functions check their arguments only when an accumulator is made.
            function.create_accumulator()?;
            let (mut arguments, mut argument_types) = (Vec::new(), Vec::new());
            for value in function.expressions().into_iter().chain(function.order_bys().iter().map(|by| by.expr.clone()))
            {
                argument_types.push(value.data_type(schema.as_arrow())?);
                arguments.push(match value.downcast_ref::<Literal>() {
                    Some(constant) => Argument::Constant(constant.value().clone()),
                    None => Argument::Input(calls.input(value, schema)?),
                });
            }
            let filter = call.filter.map(|filter| calls.input(filter, schema)).transpose()?;
            let first = calls.state_types.len();
            calls.state_types.extend(function.state_fields()?.iter().map(|field| field.data_type().clone()));
            calls.all.push(Call {
                function,
                arguments,
                argument_types,
                filter,
                states: first..calls.state_types.len(),
            });
        }
        Ok(calls)
    }

    fn input(&mut self, value: Physical, schema: &DFSchema) -> Result<usize> {
        let value = sql::checked(value, schema)?;
        if let Some(known) = self.inputs.iter().position(|input| **input == *value) {
            return Ok(known);
        }
        self.input_types.push(value.data_type(schema.as_arrow())?);
        self.inputs.push(value);
        Ok(self.inputs.len() - 1)
    }

    pub fn types(&self) -> impl Iterator<Item = DataType> {
        self.all.iter().map(Call::kind)
    }

    pub fn have_median(&self) -> bool {
        self.all.iter().any(|call| call.plain_name() == Some("median"))
    }

    pub fn accumulators(&self) -> Result<Accumulators> {
        self.all.iter().map(Call::accumulator).collect::<Result<_>>().map(Accumulators)
    }
}

/// One accumulator for each call. `groups` gives each row's group, and `count` the number of groups so far.
pub struct Accumulators(Vec<Box<dyn GroupsAccumulator>>);

impl Accumulators {
    pub fn update(&mut self, calls: &Calls, inputs: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        for (call, accumulator) in calls.all.iter().zip(&mut self.0) {
            let filter = call.filter.map(|input| inputs[input].as_boolean());
            let arguments = call.arguments(inputs, groups.len())?;
            if call.needs_order() {
                // Only a merge keeps the order across batches.
                let states = call.accumulate(&arguments, groups, filter, count)?.state(EmitTo::All)?;
                accumulator.merge_batch(&states, &(0..count).collect::<Vec<_>>(), count)?;
            } else {
                accumulator.update_batch(&arguments, groups, filter, count)?;
            }
        }
        Ok(())
    }

    pub fn merge(&mut self, calls: &Calls, states: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        for (call, accumulator) in calls.all.iter().zip(&mut self.0) {
            accumulator.merge_batch(&states[call.states.clone()], groups, count)?;
        }
        Ok(())
    }

    pub fn states(self, calls: &Calls) -> Result<Vec<ArrayRef>> {
        let mut states = Vec::new();
        for mut accumulator in self.0 {
            states.extend(accumulator.state(EmitTo::All)?);
        }
        states.iter().zip(&calls.state_types).map(|(state, kind)| convert(state, kind)).collect()
    }

    pub fn values(self, calls: &Calls) -> Result<Vec<ArrayRef>> {
        let value = |(mut accumulator, call): (Box<dyn GroupsAccumulator>, &Call)| {
            convert(&accumulator.evaluate(EmitTo::All)?, &call.kind())
        };
        self.0.into_iter().zip(&calls.all).map(value).collect()
    }
}
