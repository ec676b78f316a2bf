//! Expressions, as `compile_expression()` in R writes them.

use crate::bridge::Input;
use limen_core::error::{Error, Result};
use limen_core::expression::{Expression, Operation, Step};

const OPERATIONS: [(&str, Operation); 13] = [
    ("+", Operation::Add),
    ("-", Operation::Subtract),
    ("*", Operation::Multiply),
    ("/", Operation::Divide),
    ("^", Operation::Power),
    ("exp", Operation::Exp),
    ("expm1", Operation::Expm1),
    ("log", Operation::Log),
    ("log1p", Operation::Log1p),
    ("sqrt", Operation::Sqrt),
    ("<", Operation::Less),
    (".choose", Operation::Choose),
    (".decay", Operation::Decay),
];

pub fn read_expression(input: &Input) -> Result<Expression> {
    let read_step = |step: &Input| {
        let (name, slots) = (step.text("operation")?, step.indices("operands")?);
        let known = OPERATIONS.iter().find(|own| own.0 == name);
        Ok(Step {
            operation: known
                .ok_or_else(|| Error::Internal(format!("unknown operation `{name}`")))?
                .1,
            operands: [0, 1, 2].map(|k| *slots.get(k).unwrap_or(&slots[0])),
        })
    };
    Ok(Expression {
        n_inputs: input.count("n_inputs")?,
        constants: input.numbers("constants")?,
        steps: input
            .lists("steps")?
            .iter()
            .map(read_step)
            .collect::<Result<_>>()?,
    })
}
