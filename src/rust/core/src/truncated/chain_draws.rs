//! Draws from up to 16 Markov chains, which run for longer while they disagree.

use super::{Chains, Proposal};
use crate::diagnostics::Diagnostics;
use crate::error::Result;
use crate::linalg::Matrix;
use crate::parallel::ParallelMap;
use crate::random::{Stream, stream};
use crate::runtime::Control;

const GROUPS: usize = 2;
const LANES: usize = 8;
const N_CHAINS: usize = GROUPS * LANES;
const WARM_UP: usize = 24;
const SHORTEST_CHAIN: usize = 32;
const WATCHED_ROWS: usize = 32;
/// The most row updates that a group spends on a thinned run.
const BUDGET: usize = 40_000_000;
/// The R-hat that an unthinned run must reach, and the length at which it gives way to thinning.
const AGREEMENT: f64 = 1.1;
const LONGEST_UNTHINNED: usize = 256;

/// Draws, a row for each. Independent exact draws have no diagnostics.
pub struct Draws {
    pub values: Matrix,
    pub diagnostics: Option<Diagnostics>,
}

/// The values and log weights of one group of chains at one moment.
type Snapshot = (Matrix, Vec<f64>);

/// `n` draws, with the worst diagnostics of the weight and of 32 evenly spread rows.
pub fn draw_by_chains(
    proposal: &Proposal,
    n: usize,
    seed: u64,
    control: &Control,
) -> Result<Draws> {
    let (dimension, length) = (
        proposal.dimension(),
        n.div_ceil(N_CHAINS).max(SHORTEST_CHAIN),
    );
    let mut groups = start_groups(GROUPS, dimension, seed);
    let mut thin = 1;
    loop {
        control.plan(GROUPS * length);
        let runs = run_groups(&mut groups, proposal, WARM_UP, (length, thin), control)?;
        let diagnostics = diagnose(&runs, dimension);
        let affordable = BUDGET / ((dimension + 50) * length * groups[0].0.n_steps());
        // Short chains have a noisy R-hat even when their draws are nearly independent.
        let is_efficient = diagnostics.ess_bulk > 0.2 * (N_CHAINS * length) as f64;
        let goal = if is_efficient { 1.1 } else { 1.05 };
        if diagnostics.rhat <= goal || affordable < 2 * thin || thin >= 64 {
            return Ok(latest_draws(&runs, n, diagnostics));
        }
        thin = affordable.min(4 * thin);
    }
}

/// At least `n` draws to average over. An average needs no independence, so chains that disagree
/// go on and keep every draw. As `one_of_several` sets, they are fewer and pay for less warm-up.
pub fn average_by_chains(
    proposal: &Proposal,
    n: usize,
    one_of_several: bool,
    seed: u64,
    control: &Control,
) -> Result<Draws> {
    let (dimension, n_groups) = (
        proposal.dimension(),
        if one_of_several { 1 } else { GROUPS },
    );
    let mut groups = start_groups(n_groups, dimension, seed);
    let first = n.div_ceil(n_groups * LANES).max(SHORTEST_CHAIN);
    control.plan(n_groups * first);
    let mut runs = run_groups(&mut groups, proposal, WARM_UP, (first, 1), control)?;
    loop {
        let (diagnostics, length) = (diagnose(&runs, dimension), runs[0].len());
        if diagnostics.rhat <= AGREEMENT {
            return Ok(latest_draws(&runs, n_groups * LANES * length, diagnostics));
        }
        if length >= LONGEST_UNTHINNED {
            return draw_by_chains(proposal, n, seed, control);
        }
        let more = length / 4;
        control.plan(n_groups * more);
        let further = run_groups(&mut groups, proposal, 0, (more, 1), control)?;
        runs.iter_mut()
            .zip(further)
            .for_each(|(run, own)| run.extend(own));
    }
}

fn start_groups(n_groups: usize, dimension: usize, seed: u64) -> Vec<(Chains, Stream)> {
    let start = |group: usize| {
        let mut random = stream(seed, group as u64);
        (Chains::new(LANES, dimension, &mut random), random)
    };
    (0..n_groups).map(start).collect()
}

/// Each group's next `length` snapshots, `thin` transitions apart.
fn run_groups(
    groups: &mut [(Chains, Stream)],
    proposal: &Proposal,
    warm_up: usize,
    (length, thin): (usize, usize),
    control: &Control,
) -> Result<Vec<Vec<Snapshot>>> {
    let run = |(chains, random): &mut (Chains, Stream)| {
        chains.advance(proposal, warm_up, true, random, control)?;
        let next = |_| {
            chains.advance(proposal, thin, false, random, control)?;
            control.advance(1)?;
            chains.values(proposal, control)
        };
        (0..length).map(next).collect::<Result<Vec<Snapshot>>>()
    };
    groups.iter_mut().par_map(run).collect()
}

/// The last `n` draws of the chains, taken in turn.
fn latest_draws(runs: &[Vec<Snapshot>], n: usize, diagnostics: Diagnostics) -> Draws {
    let (n_chains, length) = (runs.len() * LANES, runs[0].len());
    let values = Matrix::from_fn(n, runs[0][0].0.ncols(), |draw, row| {
        let chain = draw % n_chains;
        runs[chain / LANES][length - 1 - draw / n_chains].0[(chain % LANES, row)]
    });
    Draws {
        values,
        diagnostics: Some(diagnostics),
    }
}

fn diagnose(runs: &[Vec<Snapshot>], dimension: usize) -> Diagnostics {
    let n_chains = runs.len() * LANES;
    let of = |value: &dyn Fn(&Snapshot, usize) -> f64| {
        let chain = |c: usize| {
            runs[c / LANES]
                .iter()
                .map(move |state| value(state, c % LANES))
        };
        Diagnostics::new(&(0..n_chains).flat_map(chain).collect::<Vec<_>>(), n_chains)
    };
    let watched = (0..dimension).step_by(dimension.div_ceil(WATCHED_ROWS).max(1));
    let of_rows = watched.map(|row| of(&|state, lane| state.0[(lane, row)]));
    of_rows.fold(of(&|state, lane| state.1[lane]), Diagnostics::worst)
}
