//! The coordinates of several components side by side.

use super::terms::Terms;
use super::{LogSpace, Positive, Slot};
use crate::inference::Space;
use crate::latent::Data;
use std::ops::Range;

pub(super) struct JointSpace {
    parts: Vec<Part>,
    n_parameters: usize,
}

struct Part {
    space: Box<dyn Space>,
    /// The model's parameter that each of its own gives, if any.
    places: Vec<Option<usize>>,
    coordinates: Range<usize>,
}

impl JointSpace {
    /// A parameter is searched by the first shape that has it first in a slot. Those that are first
    /// in none are plain factors.
    pub fn new(terms: &Terms, fixed: &[Option<f64>], data: &Data) -> Self {
        let held = |places: &[Option<usize>]| -> Vec<Option<f64>> {
            let of_place = |place: &Option<usize>| place.map_or(Some(1.0), |k| fixed[k]);
            places.iter().map(of_place).collect()
        };
        let (mut is_claimed, mut spaces) = (vec![false; terms.n_parameters], Vec::new());
        for (component, slots) in terms.components.iter().zip(&terms.slots) {
            let claim = |slot: &Slot| {
                let first = slot.parameters.first().copied();
                first.filter(|&k| !std::mem::replace(&mut is_claimed[k], true))
            };
            let places: Vec<Option<usize>> = slots.iter().map(claim).collect();
            if places.iter().any(Option::is_some) {
                spaces.push((component.shape.space(&held(&places), data), places));
            }
        }
        let unclaimed = (0..terms.n_parameters).filter(|&k| !is_claimed[k]);
        let places: Vec<Option<usize>> = unclaimed.map(Some).collect();
        if !places.is_empty() {
            let factors = LogSpace::new(vec![Positive::factor(); places.len()], &held(&places));
            spaces.insert(0, (Box::new(factors), places));
        }
        let mut end = 0;
        let part = |(space, places): (Box<dyn Space>, _)| {
            let start = end;
            end += space.free().len();
            Part {
                space,
                places,
                coordinates: start..end,
            }
        };
        Self {
            parts: spaces.into_iter().map(part).collect(),
            n_parameters: terms.n_parameters,
        }
    }

    /// `point`, with one part at a time at each of the places that `vary` gives for it.
    fn vary_parts(
        &self,
        point: &[f64],
        vary: impl Fn(&dyn Space, &[f64]) -> Vec<Vec<f64>>,
    ) -> Vec<Vec<f64>> {
        let mut all = Vec::new();
        for part in &self.parts {
            let Range { start, end } = part.coordinates;
            let own = vary(&*part.space, &point[start..end]).into_iter();
            all.extend(own.map(|own| [&point[..start], &own, &point[end..]].concat()));
        }
        all
    }
}

impl Space for JointSpace {
    fn parameters(&self, point: &[f64]) -> Vec<f64> {
        let mut values = vec![f64::NAN; self.n_parameters];
        for part in &self.parts {
            let own = part.space.parameters(&point[part.coordinates.clone()]);
            for (value, place) in own.into_iter().zip(&part.places) {
                place.iter().for_each(|&k| values[k] = value);
            }
        }
        values
    }

    fn free(&self) -> Vec<usize> {
        let parts = self.parts.iter();
        let each = parts.flat_map(|part| part.space.free().into_iter().map(|i| part.places[i]));
        each.flatten().collect()
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        self.parts
            .iter()
            .flat_map(|part| part.space.bounds())
            .collect()
    }

    fn starts(&self) -> Vec<Vec<f64>> {
        latin_square(
            &self
                .parts
                .iter()
                .map(|part| part.space.starts())
                .collect::<Vec<_>>(),
        )
    }

    fn restarts(&self, point: &[f64]) -> Vec<Vec<f64>> {
        self.vary_parts(point, |space, own| space.restarts(own))
    }

    fn revivals(&self, point: &[f64]) -> Vec<Vec<f64>> {
        self.vary_parts(point, |space, own| space.revivals(own))
    }

    fn log_stretch(&self, point: &[f64]) -> f64 {
        let own = |part: &Part| part.space.log_stretch(&point[part.coordinates.clone()]);
        self.parts.iter().map(own).sum()
    }

    fn pull_back(&self, point: &[f64], slopes: &[f64]) -> Vec<f64> {
        let own = |part: &Part| {
            let slope = |place: &Option<usize>| place.map_or(0.0, |k| slopes[k]);
            let slopes: Vec<f64> = part.places.iter().map(slope).collect();
            part.space
                .pull_back(&point[part.coordinates.clone()], &slopes)
        };
        self.parts.iter().flat_map(own).collect()
    }

    fn average(&self, coordinate: usize, values: &[f64]) -> f64 {
        let holds = |part: &&Part| part.coordinates.contains(&coordinate);
        let part = self
            .parts
            .iter()
            .find(holds)
            .expect("a part has the coordinate");
        part.space
            .average(coordinate - part.coordinates.start, values)
    }
}

/// Joins one option from each list, so that every option is used and no two lists move in step.
pub(super) fn latin_square(lists: &[Vec<Vec<f64>>]) -> Vec<Vec<f64>> {
    let longest = lists.iter().map(Vec::len).max().unwrap_or(1);
    let n_varying = lists.iter().filter(|list| list.len() > 1).count();
    let is_prime = |n: &usize| (2..*n).all(|factor| n % factor != 0);
    let count = match n_varying {
        0 | 1 => longest,
        _ => (longest.max(longest.div_ceil(3).min(2) * n_varying + 1)..)
            .find(is_prime)
            .unwrap_or(longest),
    };
    let start = |index: usize| {
        let mut stride = 0;
        let choose = |list: &Vec<Vec<f64>>| {
            stride += usize::from(list.len() > 1);
            let level = (index * stride + stride.saturating_sub(1)) % count;
            list[(2 * level + 1) * list.len() / (2 * count)].clone()
        };
        lists.iter().flat_map(choose).collect()
    };
    (0..count).map(start).collect()
}

#[cfg(test)]
mod tests {
    use super::latin_square;

    #[test]
    fn a_latin_square_uses_every_option() {
        let options = |n: usize| (0..n).map(|i| vec![i as f64]).collect::<Vec<_>>();
        for sizes in [vec![6], vec![4, 1, 4], vec![9, 2, 3]] {
            let starts = latin_square(&sizes.iter().map(|&n| options(n)).collect::<Vec<_>>());
            for (list, &size) in sizes.iter().enumerate() {
                assert!((0..size).all(|i| starts.iter().any(|start| start[list] == i as f64)));
            }
        }
    }
}
