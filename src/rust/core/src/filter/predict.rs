//! Predictions and joint draws from a fitted model, whose state has a loading of one.
//!
//! Without effects they come from the grid. With effects, a prediction is the normal marginal of
//! propagation (or of the moment filter) in which the trial's own response counts exactly; and a
//! draw takes the effects from propagation, then the states from the grid given those.

use super::effects::{Aim, Approximation, Cluster, Effects, Group};
use super::factor::Factor;
use super::gaussian::{Normal, Site};
use super::grid::{Curve, Grid};
use super::lattice::{Lattice, Masses, level_peak};
use super::model::{ScalarModel, Step, Trial};
use super::pace::Pace;
use super::summary::{Estimate, Level, Target, quantiles};
use crate::error::Result;
use crate::linalg::{Matrix, apply, dot};
use crate::random::{Stream, gaussian};

/// Trials are left out once the transition has shrunk their influence by this factor.
const FORGOTTEN: f64 = 1e-12;
/// Propagation stops when no site is off by this many standard deviations.
const TOLERANCE: f64 = 1e-7;
/// A marginal's nodes reach this far below the peak of its log density.
const DEPTH: f64 = 26.0;
const MOST_NODES: usize = 1 << 15;

/// A fitted model with its data, and what is to be predicted.
pub struct Query<'a> {
    pub model: ScalarModel,
    /// A square root of each term's covariance.
    pub roots: &'a [Matrix],
    pub effects: &'a Effects,
    pub trials: &'a [Trial],
    pub aims: &'a [Aim],
    pub target: Target,
    /// The bytes that one subject's grids may take.
    pub memory: f64,
    pub pace: Pace<'a>,
}

/// How an aim is summarised.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    pub smooth: bool,
    pub level: Level,
    /// The normal scores at which quantiles are needed.
    pub scores: &'a [f64],
}

pub struct Summary {
    pub aim: usize,
    pub estimate: Estimate,
    pub quantiles: Vec<f64>,
}

pub struct Summaries {
    pub summaries: Vec<Summary>,
    /// Only with effects.
    pub log_likelihood: f64,
    pub converged: bool,
}

/// What is to be drawn.
#[derive(Debug, Clone, Copy)]
pub struct Draws {
    pub count: usize,
    /// How many draws of the effects the paths share among them.
    pub of_effects: usize,
    /// Whether a response is the trial's own, and so within its bounds.
    pub completing: bool,
}

/// The posterior of one coefficient of one level of a term.
pub struct Coefficient {
    pub term: usize,
    pub level: usize,
    pub column: usize,
    pub mean: f64,
    pub sd: f64,
}

/// An aim of one member.
#[derive(Clone, Copy)]
struct Place {
    aim: usize,
    /// Among the member's own trials, and among its own points.
    trial: usize,
    point: usize,
}

impl<'a> Query<'a> {
    pub fn group(&self, cluster: &'a Cluster) -> Group<'a> {
        let parameters = (self.model, self.roots);
        Group::new((self.effects, cluster), parameters, self.trials, self.pace)
    }

    fn approximate(&self, group: &Group) -> Result<Approximation> {
        group.propagate(group.blank_sites(), TOLERANCE)
    }

    pub fn coefficients(&self, cluster: &'a Cluster) -> Result<Vec<Coefficient>> {
        let posterior = self.approximate(&self.group(cluster))?.posterior;
        let mut coefficients = Vec::with_capacity(cluster.size);
        for block in &cluster.blocks {
            let (root, start) = (&self.roots[block.term], block.start);
            let size = root.nrows();
            let covariance = posterior.covariance.submatrix(start, start, size, size);
            for column in 0..size {
                let weights: Vec<f64> = root.row(column).iter().copied().collect();
                coefficients.push(Coefficient {
                    term: block.term,
                    level: block.level,
                    column,
                    mean: dot(&weights, &posterior.mean[start..start + size]),
                    sd: dot(&weights, &apply(covariance, &weights)).sqrt(),
                });
            }
        }
        Ok(coefficients)
    }

    pub fn summarise(&self, cluster: &'a Cluster, wanted: Wanted) -> Result<Summaries> {
        let group = self.group(cluster);
        let mut all = Summaries {
            summaries: Vec::new(),
            log_likelihood: 0.0,
            converged: true,
        };
        if cluster.members.iter().all(|member| member.aims.is_empty()) {
            return Ok(all);
        }
        if self.effects.terms.is_empty() {
            all.summaries = self.on_grid(&group, wanted)?;
        } else if wanted.smooth {
            self.by_propagation(&group, wanted, &mut all)?;
        } else {
            self.by_filter(&group, wanted, &mut all)?;
        }
        Ok(all)
    }

    fn places(&self, group: &Group, member: usize) -> Vec<Place> {
        let own = &group.cluster.members[member];
        let place = |(number, aim): (usize, &usize)| Place {
            aim: *aim,
            trial: self.aims[*aim].position - own.positions.start,
            point: own.positions.len() + number,
        };
        own.aims.iter().enumerate().map(place).collect()
    }

    fn grid<'b>(&'b self, model: ScalarModel, trials: &'b [Trial]) -> Grid<'b> {
        let grid = Grid::new(model, trials, self.memory, self.pace);
        match self.target {
            Target::Response => grid.resolving_missing(),
            _ => grid,
        }
    }

    /// Without effects, a cluster is one subject.
    fn on_grid(&self, group: &Group, wanted: Wanted) -> Result<Vec<Summary>> {
        let places = self.places(group, 0);
        let (model, skipped, trials) = recent(self.model, group.trials(0), places[0].trial);
        let summarise = |index: usize, curve: Curve| -> Vec<Summary> {
            let own = at_trial(&places, skipped + index).iter();
            own.map(|x| self.describe(*x, &curve, &trials[index], wanted))
                .collect()
        };
        let (summaries, _) = self.grid(model, &trials).visit(wanted.smooth, summarise)?;
        Ok(summaries.into_iter().flatten().collect())
    }

    fn by_propagation(&self, group: &Group, wanted: Wanted, all: &mut Summaries) -> Result<()> {
        let found = self.approximate(group)?;
        (all.log_likelihood, all.converged) = (found.log_likelihood, found.converged);
        for (member, sites) in found.sites.iter().enumerate() {
            let joint = found.posterior.joint(group, member, sites);
            for place in self.places(group, member) {
                self.pace.tick(place.point)?;
                let marginal = match self.target {
                    Target::State => joint.states[place.trial],
                    _ => joint.predictor(place.trial, place.point, 0).0,
                };
                let known = (marginal, sites[place.trial][0]);
                let summary = self.describe_normal((group, member), place, known, wanted);
                all.summaries.push(summary?);
            }
        }
        Ok(())
    }

    fn by_filter(&self, group: &Group, wanted: Wanted, all: &mut Summaries) -> Result<()> {
        for member in 0..group.n_members() {
            let (places, mut marginals) = (self.places(group, member), Vec::new());
            all.log_likelihood += group.filter(member, |update| {
                for place in at_trial(&places, update.index) {
                    let marginal = match self.target {
                        Target::State => update.belief.state(),
                        _ => update.belief.predictor(place.point, 0),
                    };
                    marginals.push((marginal, update.site));
                }
            })?;
            for (place, known) in places.into_iter().zip(marginals) {
                self.pace.check()?;
                let summary = self.describe_normal((group, member), place, known, wanted);
                all.summaries.push(summary?);
            }
        }
        Ok(())
    }

    fn describe(&self, place: Place, curve: &Curve, trial: &Trial, wanted: Wanted) -> Summary {
        let (model, offset) = (&self.model, self.aims[place.aim].offset);
        let trial = &Trial { offset, ..*trial };
        Summary {
            aim: place.aim,
            estimate: wanted.level.of_curve(curve, self.target, model, trial),
            quantiles: quantiles(wanted.scores, curve, self.target, model, trial),
        }
    }

    /// Where the aim is its trial's own link, the response takes the place of its `site`.
    fn describe_normal(
        &self,
        (group, member): (&Group, usize),
        place: Place,
        (marginal, site): (Normal, Site),
        wanted: Wanted,
    ) -> Result<Summary> {
        let (trial, noise) = (
            &group.trials(member)[place.trial],
            self.model.measurement.noise,
        );
        let is_own =
            self.target != Target::State && group.is_like_trial(member, place.point, place.trial);
        let factor = trial.factors(noise)[0].filter(|factor| is_own && !factor.is_normal());
        let bounds = crate::interval::Interval::MISSING;
        let ahead = (self.target == Target::Response).then_some(Factor::Response { noise, bounds });
        let least = 1e-14 * self.model.transition.variance;
        let marginal = Normal {
            variance: marginal.variance.max(least),
            ..marginal
        };
        let sharpness = ahead.map_or(0.0, |factor| factor.sharpness(marginal.mean));
        let (lattice, logs) = tabulate(marginal, factor.map(|factor| (factor, site)), sharpness)
            .ok_or_else(|| trial.out_of_range())?;
        let curve = Curve {
            masses: &Masses::new(lattice, &logs),
            logs: &logs,
        };
        Ok(self.describe(place, &curve, trial, wanted))
    }

    /// Each aim of `cluster`, with its draws.
    pub fn draw(
        &self,
        cluster: &'a Cluster,
        draws: Draws,
        stream: &mut Stream,
    ) -> Result<Vec<(usize, Vec<f64>)>> {
        let aims = cluster.members.iter().flat_map(|member| &member.aims);
        let mut paths: Vec<_> = aims.map(|aim| (*aim, Vec::new())).collect();
        if paths.is_empty() {
            return Ok(paths);
        }
        let group = self.group(cluster);
        let found = (cluster.size > 0).then(|| self.approximate(&group));
        let found = found.transpose()?;
        let rounds = found
            .as_ref()
            .map_or(1, |_| draws.of_effects.min(draws.count));
        for round in 0..rounds {
            let scores = (0..cluster.size).map(|_| gaussian(stream)).collect();
            let effects = found.as_ref().map(|x| x.posterior.effects_at(scores));
            let count = (draws.count + round) / rounds;
            let share = (&effects.unwrap_or_default()[..], Draws { count, ..draws });
            let mut unfilled = paths.iter_mut();
            for member in 0..group.n_members() {
                let drawn = self.draw_member((&group, member), share, stream)?;
                for (values, path) in drawn.into_iter().zip(&mut unfilled) {
                    path.1.extend(values);
                }
            }
        }
        Ok(paths)
    }

    fn draw_member(
        &self,
        (group, member): (&Group, usize),
        (effects, draws): (&[f64], Draws),
        stream: &mut Stream,
    ) -> Result<Vec<Vec<f64>>> {
        let places = self.places(group, member);
        let Some(first) = places.first() else {
            return Ok(Vec::new());
        };
        let given = group.trials_given(member, effects);
        let (model, skipped, trials) = recent(self.model, &given, first.trial);
        let grid = Grid::new(model, &trials, self.memory, self.pace.unreported());
        let states = grid.draw_states(first.trial - skipped, draws.count, stream)?;
        let measurement = self.model.measurement;
        let mut draw_at = |place: &Place| -> Vec<f64> {
            let own = group.contribution(member, place.point, 0, effects);
            let trial = Trial {
                offset: self.aims[place.aim].offset + own,
                ..given[place.trial]
            };
            let noise = measurement.noise;
            let value = |&state: &f64| match self.target {
                Target::State => state,
                Target::Signal => measurement.response(&trial, state),
                Target::Response if draws.completing => {
                    measurement.response(&trial, noise.draw_within(trial.bounds, state, stream))
                }
                Target::Response => measurement.response(&trial, state + noise.draw(stream)),
            };
            states[place.trial - skipped].iter().map(value).collect()
        };
        Ok(places.iter().map(&mut draw_at).collect())
    }
}

fn at_trial(places: &[Place], trial: usize) -> &[Place] {
    let before = |trial: usize| places.partition_point(|place| place.trial < trial);
    &places[before(trial)..before(trial + 1)]
}

/// The trials that still bear on the one at `first`, the number before them, and a model that
/// starts with them. Log-concave factors cannot slow the transition's forgetting, so a forecast
/// costs the same however long the series.
fn recent(
    mut model: ScalarModel,
    trials: &[Trial],
    first: usize,
) -> (ScalarModel, usize, Vec<Trial>) {
    let (mut skipped, mut influence) = (first, 1.0_f64);
    while skipped > 0 && influence.abs() > FORGOTTEN {
        influence *= model.step(trials[skipped].gap).slope;
        skipped -= 1;
    }
    let mut kept = trials[skipped..].to_vec();
    if skipped > 0 {
        let Step {
            slope,
            drift,
            variance,
        } = model.transition;
        model.initial = Step {
            slope: 0.0,
            drift: drift / (1.0 - slope),
            variance: variance / (1.0 - slope * slope),
        };
        kept[0].gap = 0;
    }
    (model, skipped, kept)
}

/// The log density of `marginal` with a factor in the place of its site, on nodes that also resolve
/// a further factor of this `sharpness`.
fn tabulate(
    marginal: Normal,
    exact: Option<(Factor, Site)>,
    sharpness: f64,
) -> Option<(Lattice, Vec<f64>)> {
    let base = exact.map_or(marginal, |(_, site)| site.removed_from(marginal));
    let own = exact.map_or(0.0, |(factor, _)| factor.sharpness(marginal.mean));
    let spacing = (2.0 * (1.0 / base.variance + own + sharpness))
        .sqrt()
        .recip();
    let mut reach = [8.0 * marginal.variance.sqrt(); 2];
    loop {
        let range = (marginal.mean - reach[0], marginal.mean + reach[1]);
        let step = spacing.max((range.1 - range.0) / (MOST_NODES - 2) as f64);
        let lattice = Lattice::spanning(range, step, MOST_NODES)?;
        let (mut logs, distance) = (vec![0.0; lattice.size], lattice.centre - base.mean);
        lattice.update(
            &mut logs,
            #[inline(always)]
            move |x, _| -x * (distance + 0.5 * x) / base.variance,
        );
        if let Some((factor, _)) = exact {
            factor.add_to(lattice, &mut logs);
        }
        level_peak(&mut logs);
        let is_short = [logs[0], logs[lattice.size - 1]].map(|log| log > -DEPTH);
        if is_short == [false; 2] {
            return Some((lattice, logs));
        }
        (0..2)
            .filter(|side| is_short[*side])
            .for_each(|side| reach[side] *= 1.5);
    }
}
