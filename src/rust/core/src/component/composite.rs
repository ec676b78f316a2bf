//! A list of components as a model: its covariance, gradient, coordinates and predictions.

use super::assemble::{Assembler, Features, KeptFeatures};
use super::draws::{PriorDraws, Unit};
use super::layout::{Node, Planner, Run};
use super::predict::CompositePredictor;
use super::slopes::{Columns, STEP, Slopes};
use super::space::JointSpace;
use super::terms::{Evaluated, Terms};
use super::{Component, Noise};
use crate::covariance::{Covariance, Factor, Predictor};
use crate::error::Result;
use crate::inference::Space;
use crate::latent::{Assembly, Data, Differentiable, Model, PILOT_ROWS, Predictable};
use crate::linalg::{Matrix, View, apply};
use std::ops::Range;
use std::sync::{Arc, OnceLock};

pub struct Composite {
    pub(super) terms: Arc<Terms>,
    /// The point of each row. A pilot has only some of them, and so has an assignment to classes.
    rows: Vec<usize>,
    targets: Range<usize>,
    dense_up_to: usize,
    /// The rows that a pilot aims for. Problems over half as large again have one.
    pub pilot_size: usize,
    layout: Node,
    layout_with_targets: OnceLock<Node>,
    units: OnceLock<Vec<Unit>>,
}

impl Composite {
    /// The rows must be sorted so that each
    /// subject's are consecutive, and in time order. Rows that are joined form one matrix if there
    /// are at most `dense_up_to` of them.
    pub fn new(
        components: Vec<Component>,
        n_rows: usize,
        n_targets: usize,
        dense_up_to: usize,
    ) -> Self {
        let terms = Arc::new(Terms::new(components));
        Self::on_rows(
            terms,
            (0..n_rows).collect(),
            n_rows..n_rows + n_targets,
            dense_up_to,
        )
    }

    fn on_rows(
        terms: Arc<Terms>,
        rows: Vec<usize>,
        targets: Range<usize>,
        dense_up_to: usize,
    ) -> Self {
        let layout = Planner {
            terms: &terms,
            rows: &rows,
            dense_up_to,
        }
        .plan(Vec::new());
        Self {
            terms,
            rows,
            targets,
            dense_up_to,
            pilot_size: PILOT_ROWS,
            layout,
            layout_with_targets: OnceLock::new(),
            units: OnceLock::new(),
        }
    }

    /// The same terms and targets, with these points as the rows.
    pub fn with_rows(&self, rows: Vec<usize>) -> Self {
        Self::on_rows(
            self.terms.clone(),
            rows,
            self.targets.clone(),
            self.dense_up_to,
        )
    }

    /// The same model with other `noise`.
    pub fn with_noise(&self, noise: Noise) -> Self {
        let (mut components, noise) = (self.terms.components.clone(), Arc::new(noise));
        for (index, _) in self.terms.alone() {
            components[index].shape = noise.clone();
        }
        let (terms, targets) = (Arc::new(Terms::new(components)), self.targets.clone());
        Self::on_rows(terms, self.rows.clone(), targets, self.dense_up_to)
    }

    /// The same model, joined wherever it can be.
    #[cfg(test)]
    pub(super) fn always_joined(mut self) -> Self {
        Arc::get_mut(&mut self.terms).unwrap().joined_margin = 0.0;
        self
    }

    fn planner(&self) -> Planner<'_> {
        Planner {
            terms: &self.terms,
            rows: &self.rows,
            dense_up_to: self.dense_up_to,
        }
    }

    pub fn n_parameters(&self) -> usize {
        self.terms.n_parameters
    }

    /// `fixed` has an entry for each parameter, with a value if it is not to be estimated.
    pub fn space(&self, fixed: &[Option<f64>], data: &Data) -> impl Space + use<> {
        JointSpace::new(&self.terms, fixed, data)
    }

    /// The components for responses over `scale`, at `parameters` in the user's units.
    pub fn at(&self, parameters: &[f64], scale: f64) -> Result<Evaluated<'_>> {
        self.terms.at(parameters, scale)
    }

    /// The sum of [`Shape::collinearity`](super::Shape::collinearity), if any shape has one.
    pub fn collinearity(&self, parameters: &[f64]) -> Option<f64> {
        let parts = self.terms.components.iter().enumerate();
        let each =
            parts.filter_map(|(i, own)| own.shape.collinearity(&self.terms.fill(i, parameters)));
        each.reduce(|a, b| a + b)
    }

    /// The shortest runs of rows that are independent of each other.
    pub fn independent_runs(&self) -> Vec<Range<usize>> {
        let whole = Run {
            rows: 0..self.rows.len(),
            targets: Vec::new(),
        };
        let terms: Vec<usize> = (0..self.terms.shared.len()).collect();
        self.planner()
            .split(&whole, &terms)
            .into_iter()
            .map(|run| run.rows)
            .collect()
    }

    pub(super) fn nodes(&self) -> Vec<&Node> {
        let mut nodes = Vec::new();
        self.layout.walk(&mut |node| nodes.push(node));
        nodes
    }

    fn series_terms(&self) -> impl Iterator<Item = (usize, f64)> {
        self.nodes().into_iter().filter_map(|node| match node {
            Node::Series { term, weight, .. } => Some((*term, *weight)),
            _ => None,
        })
    }

    pub fn has_series(&self) -> bool {
        self.layout.has_series()
    }

    pub fn has_features(&self) -> bool {
        self.nodes()
            .iter()
            .any(|node| matches!(node, Node::Shared { .. }))
    }

    /// The side of the largest matrix that is factorised whole.
    pub fn largest_block(&self) -> usize {
        let side = |node: &Node| match node {
            Node::Blocks { runs, .. } => runs.iter().map(|run| run.rows.len()).max(),
            _ => None,
        };
        self.nodes().into_iter().filter_map(side).max().unwrap_or(1)
    }

    /// A bound on the engine's error in any entry of the covariance, in the user's units.
    pub fn covariance_error(&self, parameters: &[f64]) -> Result<f64> {
        let evaluated = self.at(parameters, 1.0)?;
        let mut errors = vec![0.0_f64; self.terms.shared.len()];
        for (term, weight) in self.series_terms() {
            errors[term] = errors[term].max(weight * evaluated.form(term).series_error());
        }
        for node in self.nodes() {
            let Node::Shared { levels, .. } = node else {
                continue;
            };
            for (level, basis) in levels.iter().zip(Features::new(&evaluated, levels).bases) {
                let left_out = basis.remainder.iter().fold(0.0_f64, |most, &x| most.max(x));
                errors[level.term] = errors[level.term].max(level.weight.abs() * left_out);
            }
        }
        Ok(errors.iter().sum())
    }

    /// The parameters that the covariance of a series depends on.
    fn series_parameters(&self) -> Vec<usize> {
        let mut components: Vec<usize> = self
            .series_terms()
            .map(|(term, _)| self.terms.shared[term].component)
            .collect();
        if !components.is_empty() {
            components.extend(self.terms.alone().map(|(component, _)| component));
        }
        components.sort_unstable();
        components.dedup();
        components
            .into_iter()
            .flat_map(|component| &self.terms.slots[component])
            .flat_map(|slot| slot.parameters.clone())
            .collect()
    }

    fn assembler<'a>(&'a self, evaluated: &'a Evaluated, uncertain: &'a [bool]) -> Assembler<'a> {
        Assembler {
            evaluated,
            rows: &self.rows,
            uncertain,
            kept: None,
        }
    }
}

/// What is kept of a covariance's making, for its slopes.
struct Assembled<'a> {
    model: &'a Composite,
    evaluated: Evaluated<'a>,
    features: KeptFeatures,
    scale: f64,
}

impl Differentiable for Assembled<'_> {
    fn slopes(
        &self,
        (factor, extra): (&dyn Factor, &[f64]),
        values: View,
        directions: View,
    ) -> Result<Vec<f64>> {
        let (model, evaluated) = (self.model, &self.evaluated);
        let (in_series, mut moved) = (model.series_parameters(), Vec::new());
        for (coordinate, direction) in directions.col_iter().enumerate() {
            if in_series.iter().any(|&own| direction[own] != 0.0) {
                let at = |step: f64| {
                    let shifts = evaluated.parameters.iter().zip(direction.iter());
                    let shifted: Vec<f64> = shifts.map(|(x, d)| x + step * d).collect();
                    model.at(&shifted, self.scale)
                };
                moved.push((coordinate, [at(STEP)?, at(-STEP)?]));
            }
        }
        evaluated.expect_slopes(|own| directions.row(own).iter().any(|&x| x != 0.0));
        let uncertain = &vec![false; model.rows.len()];
        let slopes = Slopes {
            assembler: model.assembler(evaluated, uncertain),
            features: &self.features,
            extra,
            moved: &moved,
            n_coordinates: directions.ncols(),
        };
        let mut pulls = Matrix::zeros(values.ncols(), values.nrows());
        factor.solve_rows(values.transpose(), pulls.as_mut());
        let columns = Columns {
            values: Some(values.transpose()),
            pulls: pulls.as_ref(),
            signs: &vec![1.0; values.ncols()],
        };
        let gathered = slopes.gather(&model.layout, factor, columns)?;
        let exact = apply(directions.transpose(), &evaluated.slopes(&gathered.tally));
        let both = exact.iter().zip(gathered.differenced);
        Ok(both.map(|(a, b)| a + b).collect())
    }
}

impl Model for Composite {
    fn covariance(
        &self,
        parameters: &[f64],
        scale: f64,
        uncertain: &[bool],
    ) -> Result<Box<dyn Covariance>> {
        let evaluated = &self.at(parameters, scale)?;
        self.assembler(evaluated, uncertain)
            .covariance(&self.layout)
    }

    fn assemble(&self, parameters: &[f64], scale: f64, uncertain: &[bool]) -> Result<Assembly<'_>> {
        let own = Assembled {
            model: self,
            evaluated: self.at(parameters, scale)?,
            features: KeptFeatures::default(),
            scale,
        };
        let mut assembler = self.assembler(&own.evaluated, uncertain);
        assembler.kept = Some(&own.features);
        Ok(Assembly {
            covariance: assembler.covariance(&self.layout)?,
            exact: self.has_slopes().then(|| Box::new(own) as _),
        })
    }

    fn has_slopes(&self) -> bool {
        self.has_features() || !self.has_series()
    }

    fn pilot(&self) -> Option<(Box<dyn Model>, Vec<usize>)> {
        if 2 * self.rows.len() <= 3 * self.pilot_size {
            return None;
        }
        let chosen = super::pilot::pilot_rows(&self.layout, self.pilot_size);
        if 3 * chosen.len() >= 2 * self.rows.len() {
            return None;
        }
        let rows = chosen.iter().map(|&row| self.rows[row]).collect();
        let pilot = Self::on_rows(self.terms.clone(), rows, 0..0, self.dense_up_to);
        Some((Box::new(pilot), chosen))
    }
}

impl Predictable for Composite {
    fn predictor(&self, parameters: &[f64], scale: f64) -> Result<Box<dyn Predictor + '_>> {
        let layout = self
            .layout_with_targets
            .get_or_init(|| self.planner().plan(self.targets.clone().collect()));
        let prior = PriorDraws::new(
            self.at(parameters, scale)?,
            self.targets.clone(),
            &self.units,
        );
        Ok(Box::new(CompositePredictor::new(
            prior, layout, &self.rows,
        )?))
    }
}
