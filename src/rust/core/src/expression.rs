//! An arithmetic expression with its derivatives, at many values of its inputs at once.
//!
//! It is a list of steps, each of which fills one slot from earlier ones. A step also records its
//! partial derivatives, and a pass backwards multiplies them up (Griewank and Walther 2008).

use crate::linalg::refill;
use crate::normal::elementary::{exp, ln};
use crate::normal::vectorise;

#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Exp,
    Expm1,
    Log,
    Log1p,
    Sqrt,
    /// One if the first is less than the second, and otherwise zero.
    Less,
    /// The first where the third is not zero, and otherwise the second.
    Choose,
    /// What is left of the doses so far, if they decay at the first's rate, at the second's time.
    Decay,
}

#[derive(Clone, Copy)]
pub struct Step {
    pub operation: Operation,
    /// Slots. One that the operation does not need repeats the first.
    pub operands: [usize; 3],
}

#[derive(Clone, Copy)]
pub struct Dose {
    pub time: f64,
    pub amount: f64,
}

/// Its slots are the inputs, then the constants, then the steps. The last is the result.
pub struct Expression {
    pub n_inputs: usize,
    pub constants: Vec<f64>,
    pub steps: Vec<Step>,
}

/// The slots, each `width` long.
#[derive(Default)]
pub struct Lanes {
    width: usize,
    values: Vec<f64>,
    /// Of each step, by its first two operands.
    partials: Vec<f64>,
    slopes: Vec<f64>,
}

impl Lanes {
    pub fn input(&mut self, slot: usize) -> &mut [f64] {
        &mut self.values[slot * self.width..][..self.width]
    }

    pub fn result(&self) -> &[f64] {
        &self.values[self.values.len() - self.width..]
    }

    /// Of the result by one input, after [`Expression::differentiate`].
    pub fn slopes(&self, slot: usize) -> &[f64] {
        &self.slopes[slot * self.width..][..self.width]
    }
}

/// A product that is zero if either side is, so that a branch not taken may hold anything.
#[inline(always)]
pub fn chain(a: f64, b: f64) -> f64 {
    if (a == 0.0) | (b == 0.0) { 0.0 } else { a * b }
}

#[inline(always)]
fn log(x: f64) -> f64 {
    let outside = if x >= 0.0 { f64::INFINITY } else { f64::NAN };
    match (f64::MIN_POSITIVE..=f64::MAX).contains(&x) {
        true => ln(x),
        false => outside.copysign(x - 1.0),
    }
}

impl Expression {
    fn first_step(&self) -> usize {
        self.n_inputs + self.constants.len()
    }

    /// Makes room for `width` values of each input.
    pub fn prepare(&self, lanes: &mut Lanes, width: usize) {
        let n_slots = self.first_step() + self.steps.len();
        lanes.width = width;
        lanes.values.resize(n_slots * width, 0.0);
        lanes.partials.resize(2 * self.steps.len() * width, 0.0);
        for (slot, &constant) in (self.n_inputs..).zip(&self.constants) {
            lanes.input(slot).fill(constant);
        }
    }

    pub fn evaluate(&self, lanes: &mut Lanes, doses: &[Dose]) {
        let width = lanes.width;
        let places = (self.first_step()..).zip(lanes.partials.chunks_exact_mut(2 * width));
        for (step, (slot, partials)) in self.steps.iter().zip(places) {
            let (earlier, rest) = lanes.values.split_at_mut(slot * width);
            let operands = step.operands.map(|own| &earlier[own * width..][..width]);
            let (by_first, by_second) = partials.split_at_mut(width);
            let targets = [&mut rest[..width], by_first, by_second];
            vectorise(
                #[inline(always)]
                || apply(step.operation, operands, targets, doses),
            );
        }
    }

    /// The slopes by every input, after [`Self::evaluate`].
    pub fn differentiate(&self, lanes: &mut Lanes) {
        let (width, size) = (lanes.width, lanes.values.len());
        refill(&mut lanes.slopes, size);
        lanes.slopes[size - width..].fill(1.0);
        vectorise(
            #[inline(always)]
            || {
                for (index, step) in self.steps.iter().enumerate().rev() {
                    let start = (self.first_step() + index) * width;
                    let (earlier, own) = lanes.slopes.split_at_mut(start);
                    for side in 0..step.operation.n_partials() {
                        let partials = &lanes.partials[(2 * index + side) * width..][..width];
                        let sums = &mut earlier[step.operands[side] * width..][..width];
                        for (sum, (partial, slope)) in
                            sums.iter_mut().zip(partials.iter().zip(&*own))
                        {
                            *sum += chain(*partial, *slope);
                        }
                    }
                }
            },
        );
    }

    /// The value and the slopes at one value of each input.
    pub fn at(&self, inputs: &[f64]) -> (f64, Vec<f64>) {
        let mut lanes = Lanes::default();
        self.prepare(&mut lanes, 1);
        lanes.values[..self.n_inputs].copy_from_slice(inputs);
        self.evaluate(&mut lanes, &[]);
        self.differentiate(&mut lanes);
        (lanes.result()[0], lanes.slopes[..self.n_inputs].to_vec())
    }
}

impl Operation {
    fn n_partials(self) -> usize {
        match self {
            Self::Less => 0,
            Self::Exp | Self::Expm1 | Self::Log | Self::Log1p | Self::Sqrt => 1,
            _ => 2,
        }
    }
}

/// Fills the `targets`: the value, and its partial derivatives by the first two `operands`.
#[inline(always)]
fn apply(operation: Operation, operands: [&[f64]; 3], targets: [&mut [f64]; 3], doses: &[Dose]) {
    let ([first, second, third], [values, by_first, by_second]) = (operands, targets);
    let width = values.len();
    let (first, second, third) = (&first[..width], &second[..width], &third[..width]);
    let (by_first, by_second) = (&mut by_first[..width], &mut by_second[..width]);
    macro_rules! each {
        (|$x:ident, $y:tt, $z:tt| $rule:expr) => {
            for i in 0..width {
                let ($x, $y, $z) = (first[i], second[i], third[i]);
                (values[i], by_first[i], by_second[i]) = $rule;
            }
        };
    }
    match operation {
        Operation::Add => each!(|x, y, _| (x + y, 1.0, 1.0)),
        Operation::Subtract => each!(|x, y, _| (x - y, 1.0, -1.0)),
        Operation::Multiply => each!(|x, y, _| (x * y, y, x)),
        Operation::Divide => each!(|x, y, _| (x / y, y.recip(), -(x / y) * y.recip())),
        Operation::Power => each!(|x, y, _| {
            let power = x.powf(y);
            (power, chain(y, x.powf(y - 1.0)), chain(power, log(x)))
        }),
        Operation::Exp => each!(|x, _, _| (exp(x), exp(x), 0.0)),
        Operation::Expm1 => each!(|x, _, _| (x.exp_m1(), exp(x), 0.0)),
        Operation::Log => each!(|x, _, _| (log(x), x.recip(), 0.0)),
        Operation::Log1p => each!(|x, _, _| (x.ln_1p(), (1.0 + x).recip(), 0.0)),
        Operation::Sqrt => each!(|x, _, _| (x.sqrt(), 0.5 / x.sqrt(), 0.0)),
        Operation::Less => each!(|x, y, _| (f64::from(x < y), 0.0, 0.0)),
        Operation::Choose => each!(|x, y, z| match z != 0.0 {
            true => (x, 1.0, 0.0),
            false => (y, 0.0, 1.0),
        }),
        Operation::Decay => {
            values.fill(0.0);
            by_first.fill(0.0);
            let is_given = |dose: &&Dose| second.iter().any(|&time| time >= dose.time);
            for dose in doses.iter().filter(is_given) {
                for i in 0..width {
                    let elapsed = second[i] - dose.time;
                    let left = dose.amount * exp(-first[i] * elapsed);
                    let left = if elapsed >= 0.0 { left } else { 0.0 };
                    values[i] += left;
                    by_first[i] -= elapsed * left;
                }
            }
            (0..width).for_each(|i| by_second[i] = -first[i] * values[i]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Operation::*;

    fn of_steps(steps: &[(Operation, [usize; 3])]) -> Expression {
        let step = |&(operation, operands)| Step {
            operation,
            operands,
        };
        Expression {
            n_inputs: 2,
            constants: vec![1.0],
            steps: steps.iter().map(step).collect(),
        }
    }

    #[test]
    fn every_slope_is_that_of_the_values() {
        let doses = [0.0, 0.5, 9.0].map(|time| Dose {
            time,
            amount: 2.0 + time,
        });
        let all = [
            Add, Subtract, Multiply, Divide, Power, Exp, Expm1, Log, Log1p, Sqrt, Less, Choose,
            Decay,
        ];
        for operation in all {
            let (expression, mut lanes) = (of_steps(&[(operation, [0, 1, 2])]), Lanes::default());
            expression.prepare(&mut lanes, 3);
            lanes.input(0).copy_from_slice(&[0.7, 0.7 + 1e-7, 0.7]);
            lanes.input(1).copy_from_slice(&[1.3, 1.3, 1.3 + 1e-7]);
            expression.evaluate(&mut lanes, &doses);
            expression.differentiate(&mut lanes);
            for side in 0..2 {
                let rise = (lanes.result()[1 + side] - lanes.result()[0]) / 1e-7;
                assert!((rise - lanes.slopes(side)[0]).abs() < 1e-5);
            }
        }
    }

    #[test]
    fn a_branch_that_is_not_taken_may_be_undefined() {
        // ifelse(1 < x, log(x), y)
        let expression = of_steps(&[(Log, [0; 3]), (Less, [2, 0, 2]), (Choose, [3, 1, 4])]);
        assert_eq!(expression.at(&[0.0, 5.0]), (5.0, vec![0.0, 1.0]));
        assert_eq!(expression.at(&[-2.0, 5.0]), (5.0, vec![0.0, 1.0]));
        assert!((expression.at(&[4.0, 5.0]).1[0] - 0.25).abs() < 1e-15);
    }
}
