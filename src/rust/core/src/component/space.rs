//! The coordinates of several components side by side.

use crate::inference::Space;
use std::ops::Range;

pub(super) struct JointSpace {
    parts: Vec<Part>,
}

struct Part {
    space: Box<dyn Space>,
    first_parameter: usize,
    coordinates: Range<usize>,
}

impl JointSpace {
    /// Each space comes with the position of its first parameter.
    pub fn new(spaces: impl Iterator<Item = (usize, Box<dyn Space>)>) -> Self {
        let mut end = 0;
        let part = |(first_parameter, space): (usize, Box<dyn Space>)| {
            let start = end;
            end += space.free().len();
            Part {
                space,
                first_parameter,
                coordinates: start..end,
            }
        };
        Self {
            parts: spaces.map(part).collect(),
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
        let own = |part: &Part| part.space.parameters(&point[part.coordinates.clone()]);
        self.parts.iter().flat_map(own).collect()
    }

    fn free(&self) -> Vec<usize> {
        let own = |part: &Part| {
            let first = part.first_parameter;
            part.space.free().into_iter().map(move |i| first + i)
        };
        self.parts.iter().flat_map(own).collect()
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

    fn weak_log_prior(&self, point: &[f64]) -> f64 {
        let own = |part: &Part| part.space.weak_log_prior(&point[part.coordinates.clone()]);
        self.parts.iter().map(own).sum()
    }

    fn pull_back(&self, point: &[f64], slopes: &[f64]) -> Vec<f64> {
        let ends = self.parts.iter().skip(1).map(|part| part.first_parameter);
        let own = |(part, end): (&Part, usize)| {
            let slopes = &slopes[part.first_parameter..end];
            part.space
                .pull_back(&point[part.coordinates.clone()], slopes)
        };
        let parts = self.parts.iter().zip(ends.chain([slopes.len()]));
        parts.flat_map(own).collect()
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
